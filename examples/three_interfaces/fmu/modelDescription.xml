<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="Droop" guid="droop-1">
  <CoSimulation modelIdentifier="droop" canHandleVariableCommunicationStepSize="false">
    <SourceFiles><File name="droop.c"/></SourceFiles>
  </CoSimulation>
  <DefaultExperiment stepSize="0.0001"/>
  <ModelVariables>
    <ScalarVariable name="e_a" valueReference="0" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="e_b" valueReference="1" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="e_c" valueReference="2" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="i_a" valueReference="3" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="i_b" valueReference="4" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="i_c" valueReference="5" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="p_ref" valueReference="6" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="q_ref" valueReference="7" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="u_a" valueReference="8" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="u_b" valueReference="9" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="u_c" valueReference="10" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="omega" valueReference="11" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="frequency_droop" valueReference="12" causality="parameter" variability="fixed"><Real start="0.04"/></ScalarVariable>
    <ScalarVariable name="voltage_droop" valueReference="13" causality="parameter" variability="fixed"><Real start="0.05"/></ScalarVariable>
    <ScalarVariable name="damping_r" valueReference="14" causality="parameter" variability="fixed"><Real start="0.05"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="9"/><Unknown index="10"/><Unknown index="11"/><Unknown index="12"/></Outputs>
    <InitialUnknowns><Unknown index="9"/><Unknown index="10"/><Unknown index="11"/><Unknown index="12"/></InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
