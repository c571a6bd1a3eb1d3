"""Seeing a stop command that is not the procedure's, also while the device is stopped anyway."""

from hil.lab.client.device import STOPPED_HERE, Device
from hil.lab.profiles.signals import Values


class StopWatch:
    """It hears of stops from this computer. Those of other clients show in a device's count.

    Make it as soon as the device is claimed: it sees the stops from then on.
    """

    def __init__(self, device: Device) -> None:
        self._device, self._point = device, device.profile.stop_count
        self._notices, self._sent = len(device.claim.stops()), device._stops_sent
        self._count = device.registers.read([self._point])[self._point] if self._point else None
        self._uncounted = 0  # of the procedure's own stops
        self.sees_all = False  # as of the last look

    def look(self, values: Values) -> str:
        """Return a sentence if someone else has sent a stop."""
        device, self.sees_all = self._device, False
        if len(device.claim.stops()) > self._notices:
            return STOPPED_HERE
        count = values[self._point] if self._point else None
        if not isinstance(count, float) or not isinstance(self._count, float):
            return ""
        self._uncounted += device._stops_sent - self._sent
        # A count that has fallen has begun again at 0.
        self._uncounted -= round(count - self._count if count >= self._count else count + 1)
        self._sent, self._count = device._stops_sent, count
        if self._uncounted < 0:
            return (
                f"{self._point} has counted one stop command more than the bench's own. Someone "
                "else sent it, or a lost reply made the bench send its own twice."
            )
        self.sees_all = not self._uncounted
        return ""
