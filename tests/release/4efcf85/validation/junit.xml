<?xml version='1.0' encoding='utf-8'?>
<testsuites>
  <testsuite tests="1" failures="0" errors="0" skipped="0" name="firmware">
    <properties>
      <property name="version" value="0.1.0" />
      <property name="tuning" value="paper" />
      <property name="controller" value="firmware" />
      <property name="made_at" value="2027-01-01T03:45:17+00:00" />
      <property name="bench_sha256" value="6e82c52997dd7ac7f43eaa632a7e39b167fce02c769710ca4fb238ed5f3cb351" />
      <property name="computer" value="vm (Linux x86_64, Python 3.11.7)" />
      <property name="controller_sha256" value="d6d506a514cca45f1ededb23304c89af7df541a198dd84a1beaf89b656c3bbb3" />
      <property name="command" value="hil validate firmware --tuning paper --plant full --controller firmware --only stop" />
    </properties>
    <testcase classname="firmware" name="stop" time="0.004">
      <system-out>pass: It delivers at first: 0.4117922955055867 pu, min 0.35
pass: The current has ceased: 2.0430454188134855e-17 pu, max 0.01</system-out>
    </testcase>
  </testsuite>
</testsuites>