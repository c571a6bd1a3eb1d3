<?xml version='1.0' encoding='utf-8'?>
<testsuites>
  <testsuite tests="1" failures="0" errors="0" skipped="0" name="firmware">
    <properties>
      <property name="version" value="0.1.0" />
      <property name="tuning" value="paper" />
      <property name="controller" value="firmware" />
    </properties>
    <testcase classname="firmware" name="stop" time="0.007">
      <system-out>pass: It delivers at first: 0.41179229550558294 pu, min 0.35
pass: The current has ceased: 5.682377955034956e-17 pu, max 0.01</system-out>
    </testcase>
  </testsuite>
</testsuites>