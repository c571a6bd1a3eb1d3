/* The board image: the firmware as the far end of the sample link. It drives no gate. */
#include "../firmware/dvoc_remote.h"
#include "../link/link_server.h"
#include "board.h"

static dvoc_remote firmware;
static link_server server;

int main(void)
{
    const link_served served = {&firmware,          0,
                                DVOC_LAYOUT,        sizeof(dvoc_settings),
                                sizeof(dvoc_state), dvoc_remote_load,
                                dvoc_remote_step,   dvoc_remote_halt};
    server.served = served;
    dvoc_init(&firmware.state);
    board_init();
    for (;;) {
        const int byte = board_read();
        const uint32_t now_ms = board_now_ms();
        const uint32_t size = byte < 0 ? 0 : link_server_receive(&server, (uint8_t)byte, now_ms);
        for (uint32_t n = 0; n < size; n++) board_write(server.reply[n]);
        link_server_watch(&server, now_ms);
    }
}
