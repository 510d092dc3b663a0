<?xml version="1.0" encoding="UTF-8"?>
<!--
  The switch that ends the cell cycle's S-G2-M phase, with Tyson and Novak's rate constants. Time is in minutes.

  docs/simulators.md checks P=? [ Cdc20<=4 U<=T APC>=5 ] on it.

  This is a stand-in for Ballarini's case study, whose scaling is not given in full, so its probabilities differ from
  his. The choices made here: a concentration of 1 is `size` molecules, the cell's mass is fixed, and a run starts with
  much cyclin, no Cdc20, and all of the APC inactive.
-->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="cell_cycle">
    <listOfCompartments>
      <compartment id="cell" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="CycB" compartment="cell" initialAmount="8"
               hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="APC" compartment="cell" initialAmount="0"
               hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="APC_off" compartment="cell" initialAmount="10"
               hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="Cdc20" compartment="cell" initialAmount="0"
               hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="size" value="10" constant="true"/>
      <parameter id="mass" value="0.6" constant="true"/>
      <parameter id="k1" value="0.04" constant="true"/>
      <parameter id="k2a" value="0.04" constant="true"/>
      <parameter id="k2b" value="1" constant="true"/>
      <parameter id="k3a" value="1" constant="true"/>
      <parameter id="k3b" value="10" constant="true"/>
      <parameter id="k4" value="35" constant="true"/>
      <parameter id="J3" value="0.04" constant="true"/>
      <parameter id="J4" value="0.04" constant="true"/>
      <parameter id="k5a" value="0.005" constant="true"/>
      <parameter id="k5b" value="0.2" constant="true"/>
      <parameter id="k6" value="0.1" constant="true"/>
      <parameter id="J5" value="0.3" constant="true"/>
      <parameter id="hill" value="4" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="cyclin_made" reversible="false">
        <listOfProducts><speciesReference species="CycB" stoichiometry="1" constant="true"/></listOfProducts>
        <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><times/><ci>k1</ci><ci>size</ci></apply>
        </math></kineticLaw>
      </reaction>
      <reaction id="cyclin_decays" reversible="false">
        <listOfReactants><speciesReference species="CycB" stoichiometry="1" constant="true"/></listOfReactants>
        <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><times/><ci>k2a</ci><ci>CycB</ci></apply>
        </math></kineticLaw>
      </reaction>
      <reaction id="cyclin_destroyed" reversible="false">
        <listOfReactants><speciesReference species="CycB" stoichiometry="1" constant="true"/></listOfReactants>
        <listOfModifiers><modifierSpeciesReference species="APC"/></listOfModifiers>
        <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><divide/><apply><times/><ci>k2b</ci><ci>CycB</ci><ci>APC</ci></apply><ci>size</ci></apply>
        </math></kineticLaw>
      </reaction>
      <reaction id="apc_wakes" reversible="false">
        <listOfReactants><speciesReference species="APC_off" stoichiometry="1" constant="true"/></listOfReactants>
        <listOfProducts><speciesReference species="APC" stoichiometry="1" constant="true"/></listOfProducts>
        <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><divide/>
            <apply><times/><ci>k3a</ci><ci>size</ci><ci>APC_off</ci></apply>
            <apply><plus/><apply><times/><ci>J3</ci><ci>size</ci></apply><ci>APC_off</ci></apply>
          </apply>
        </math></kineticLaw>
      </reaction>
      <reaction id="apc_woken" reversible="false">
        <listOfReactants><speciesReference species="APC_off" stoichiometry="1" constant="true"/></listOfReactants>
        <listOfProducts><speciesReference species="APC" stoichiometry="1" constant="true"/></listOfProducts>
        <listOfModifiers><modifierSpeciesReference species="Cdc20"/></listOfModifiers>
        <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><divide/>
            <apply><times/><ci>k3b</ci><ci>Cdc20</ci><ci>APC_off</ci></apply>
            <apply><plus/><apply><times/><ci>J3</ci><ci>size</ci></apply><ci>APC_off</ci></apply>
          </apply>
        </math></kineticLaw>
      </reaction>
      <reaction id="apc_inhibited" reversible="false">
        <listOfReactants><speciesReference species="APC" stoichiometry="1" constant="true"/></listOfReactants>
        <listOfProducts><speciesReference species="APC_off" stoichiometry="1" constant="true"/></listOfProducts>
        <listOfModifiers><modifierSpeciesReference species="CycB"/></listOfModifiers>
        <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><divide/>
            <apply><times/><ci>k4</ci><ci>mass</ci><ci>CycB</ci><ci>APC</ci></apply>
            <apply><plus/><apply><times/><ci>J4</ci><ci>size</ci></apply><ci>APC</ci></apply>
          </apply>
        </math></kineticLaw>
      </reaction>
      <reaction id="cdc20_made" reversible="false">
        <listOfProducts><speciesReference species="Cdc20" stoichiometry="1" constant="true"/></listOfProducts>
        <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><times/><ci>k5a</ci><ci>size</ci></apply>
        </math></kineticLaw>
      </reaction>
      <reaction id="cdc20_induced" reversible="false">
        <listOfProducts><speciesReference species="Cdc20" stoichiometry="1" constant="true"/></listOfProducts>
        <listOfModifiers><modifierSpeciesReference species="CycB"/></listOfModifiers>
        <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><divide/>
            <apply><times/>
              <ci>k5b</ci>
              <ci>size</ci>
              <apply><power/><apply><times/><ci>mass</ci><ci>CycB</ci></apply><ci>hill</ci></apply>
            </apply>
            <apply><plus/>
              <apply><power/><apply><times/><ci>J5</ci><ci>size</ci></apply><ci>hill</ci></apply>
              <apply><power/><apply><times/><ci>mass</ci><ci>CycB</ci></apply><ci>hill</ci></apply>
            </apply>
          </apply>
        </math></kineticLaw>
      </reaction>
      <reaction id="cdc20_decays" reversible="false">
        <listOfReactants><speciesReference species="Cdc20" stoichiometry="1" constant="true"/></listOfReactants>
        <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><times/><ci>k6</ci><ci>Cdc20</ci></apply>
        </math></kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
