<?xml version="1.0" encoding="UTF-8"?>
<ISO15745ProfileContainer xmlns="http://www.ethernet-powerlink.org">
  <ISO15745Profile>
    <ProfileBody>
      <DeviceIdentity>
        <vendorName>Müller Ventile</vendorName>
        <vendorID>0x00001234</vendorID>
        <productName>Valve block</productName>
      </DeviceIdentity>
      <ApplicationProcess>
        <dataTypeList>
          <array name="Pair" uniqueID="pair"><subrange lowerLimit="1" upperLimit="2"/><INT/></array>
          <struct name="Image" uniqueID="image">
            <varDeclaration name="Open" uniqueID="open" size="1"><BITSTRING/></varDeclaration>
            <varDeclaration name="Spare" uniqueID="spare" size="7"><BITSTRING/></varDeclaration>
            <varDeclaration name="Pressure" uniqueID="pressure"><dataTypeIDRef uniqueIDRef="pair"/></varDeclaration>
          </struct>
        </dataTypeList>
        <parameterList>
          <parameter uniqueID="state" access="read"><dataTypeIDRef uniqueIDRef="image"/></parameter>
          <parameter uniqueID="delay" access="readWrite">
            <UINT/>
            <actualValue value="300"/>
            <defaultValue value="20"/>
            <allowedValues><range><minValue value="5"/><maxValue value="900"/></range></allowedValues>
          </parameter>
        </parameterList>
      </ApplicationProcess>
    </ProfileBody>
  </ISO15745Profile>
  <ISO15745Profile>
    <ProfileBody>
      <ApplicationLayers>
        <ObjectList>
          <Object index="1000" name="DeviceType" objectType="7" dataType="0007" accessType="const" defaultValue="0x000F0191"/>
          <Object index="1008" name="DeviceName" objectType="7" dataType="0009" accessType="const" defaultValue="VB 8"/>
          <Object index="1018" name="Identity" objectType="9">
            <SubObject subIndex="02" name="ProductCode" dataType="0007" accessType="const" defaultValue="77"/>
          </Object>
          <Object index="1600" name="RxMapping" objectType="8">
            <SubObject subIndex="00" name="Count" dataType="0005" accessType="rw" defaultValue="0" actualValue="1"/>
            <SubObject subIndex="01" name="Entry" dataType="001B" accessType="rw" actualValue="0x00080000000A6200"/>
            <SubObject subIndex="02" name="Entry" dataType="001B" accessType="rw" defaultValue="0x0008000800016200"/>
          </Object>
          <Object index="1A00" name="TxMapping" objectType="8">
            <SubObject subIndex="00" name="Count" dataType="0005" accessType="rw" defaultValue="1"/>
            <SubObject subIndex="01" name="Entry" dataType="001B" accessType="rw" defaultValue="0x0028001000002100"/>
          </Object>
          <Object index="1F82" name="Features" objectType="7" dataType="0007" accessType="const" defaultValue="0x45"/>
          <Object index="2100" name="State" objectType="7" PDOmapping="optional" uniqueIDRef="state"/>
          <Object index="2101" name="Switch-on delay" objectType="7" uniqueIDRef="delay"/>
          <Object index="2102" name="Trim" objectType="7" dataType="0003" accessType="rw" defaultValue="0xFFFE"/>
          <Object index="6200" name="Coils" objectType="8" dataType="0005">
            <SubObject subIndex="01" name="Group" accessType="rw" PDOmapping="RPDO"/>
            <SubObject subIndex="0A" name="Group" accessType="rw" PDOmapping="RPDO"/>
          </Object>
        </ObjectList>
      </ApplicationLayers>
      <NetworkManagement>
        <GeneralFeatures NMTCycleTimeMin="400" NMTCycleTimeMax="60000"/>
        <CNFeatures DLLCNFeatureMultiplex="false" DLLCNPResChaining="true"/>
      </NetworkManagement>
    </ProfileBody>
  </ISO15745Profile>
</ISO15745ProfileContainer>
