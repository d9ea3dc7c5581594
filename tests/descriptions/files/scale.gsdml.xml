<?xml version="1.0" encoding="UTF-8"?>
<ISO15745Profile xmlns="http://www.profibus.com/GSDML/2003/11/DeviceProfile">
  <ProfileBody>
    <DeviceIdentity VendorID="0x1234" DeviceID="0x0042">
      <InfoText TextId="info"/>
      <VendorName Value="Müller Wägetechnik"/>
    </DeviceIdentity>
    <DeviceFunction><Family MainFamily="Sensors" ProductFamily="Scales"/></DeviceFunction>
    <ApplicationProcess>
      <DeviceAccessPointList>
        <DeviceAccessPointItem ID="head" ModuleIdentNumber="0x1" PhysicalSlots="0..4" FixedInSlots="0"
            MinDeviceInterval="64" DNS_CompatibleName="scale" ObjectUUID_LocalIndex="3" MultipleWriteSupported="true">
          <ModuleInfo><Name TextId="head"/></ModuleInfo>
          <IOConfigData MaxInputLength="64" MaxOutputLength="32"/>
          <UseableModules>
            <ModuleItemRef ModuleItemTarget="cell" AllowedInSlots="1..3" UsedInSlots="1 2"/>
            <ModuleItemRef ModuleItemTarget="rack" FixedInSlots="4"/>
          </UseableModules>
          <VirtualSubmoduleList>
            <VirtualSubmoduleItem ID="head" SubmoduleIdentNumber="0x1"><IOData/></VirtualSubmoduleItem>
          </VirtualSubmoduleList>
          <SystemDefinedSubmoduleList>
            <InterfaceSubmoduleItem ID="x1" SubmoduleIdentNumber="0x8000" TextId="X1" SupportedRT_Classes="RT_CLASS_1;RT_CLASS_3">
              <ApplicationRelations StartupMode="Advanced">
                <TimingProperties SendClock="32 64" ReductionRatio="1 2 4"/>
              </ApplicationRelations>
            </InterfaceSubmoduleItem>
            <PortSubmoduleItem ID="p1" SubslotNumber="32769" SubmoduleIdentNumber="0x8001" TextId="P1"/>
          </SystemDefinedSubmoduleList>
        </DeviceAccessPointItem>
      </DeviceAccessPointList>
      <ModuleList>
        <ModuleItem ID="cell" ModuleIdentNumber="0x20">
          <ModuleInfo><Name TextId="cell"/><OrderNumber Value="LC-1"/></ModuleInfo>
          <VirtualSubmoduleList>
            <VirtualSubmoduleItem ID="cell" SubmoduleIdentNumber="0x21">
              <IOData>
                <Input>
                  <DataItem DataType="Float32" TextId="weight"/>
                  <DataItem DataType="Unsigned16" TextId="status" UseAsBits="true">
                    <BitDataItem BitOffset="0" TextId="stable"/>
                    <BitDataItem BitOffset="9" TextId="overload"/>
                  </DataItem>
                  <DataItem DataType="OctetString" Length="3" TextId="status"/>
                </Input>
                <Output><DataItem DataType="Integer16" TextId="tare"/></Output>
              </IOData>
              <RecordDataList>
                <ParameterRecordDataItem Index="7" Length="8" TransferSequence="2">
                  <Name TextId="Measuring"/>
                  <Const Data="0xFF,0xFF,0x00,0x00,0x55,0x55,0x55,0xAA"/>
                  <Ref DataType="Bit" ByteOffset="0" BitOffset="7" DefaultValue="0" TextId="Auto zero"/>
                  <Ref DataType="BitArea" ByteOffset="0" BitOffset="1" BitLength="3" DefaultValue="1"
                      AllowedValues="1..2" ValueItemTarget="ranges" TextId="Range"/>
                  <Ref DataType="Integer16" ByteOffset="2" DefaultValue="-2" AllowedValues="-100..100 500" TextId="Offset"/>
                  <Ref DataType="VisibleString" Length="3" ByteOffset="4" DefaultValue="kg" TextId="Unit"/>
                </ParameterRecordDataItem>
                <ParameterRecordDataItem Index="9" Length="2" TransferSequence="1">
                  <Name TextId="Version"/>
                  <Ref DataType="Unsigned8" ByteOffset="1" DefaultValue="3" Changeable="false" TextId="Layout"/>
                </ParameterRecordDataItem>
              </RecordDataList>
            </VirtualSubmoduleItem>
          </VirtualSubmoduleList>
        </ModuleItem>
        <ModuleItem ID="rack" ModuleIdentNumber="0x30" PhysicalSubslots="1..3">
          <ModuleInfo><Name TextId="Rack"/></ModuleInfo>
          <UseableSubmodules>
            <SubmoduleItemRef SubmoduleItemTarget="lamp" AllowedInSubslots="2..3" UsedInSubslots="3"/>
          </UseableSubmodules>
        </ModuleItem>
      </ModuleList>
      <SubmoduleList>
        <SubmoduleItem ID="lamp" SubmoduleIdentNumber="0x31" API="19969">
          <IOData><Output><DataItem DataType="Unsigned8" TextId="Lamps"/></Output></IOData>
          <ModuleInfo><Name TextId="Lamp"/></ModuleInfo>
        </SubmoduleItem>
      </SubmoduleList>
      <ValueList>
        <ValueItem ID="ranges">
          <Assignments>
            <Assign Content="1" TextId="+10 kg"/>
            <Assign Content="2" TextId="-10 kg"/>
            <Assign Content="3" TextId="1 t"/>
          </Assignments>
        </ValueItem>
      </ValueList>
      <ChannelDiagList>
        <ChannelDiagItem ErrorType="256">
          <Name TextId="Cell fault"/>
          <ExtChannelDiagList>
            <ExtChannelDiagItem ErrorType="2"><Name TextId="no supply"/></ExtChannelDiagItem>
          </ExtChannelDiagList>
        </ChannelDiagItem>
      </ChannelDiagList>
      <ExternalTextList>
        <PrimaryLanguage>
          <Text TextId="info" Value="A scale that does not exist"/>
          <Text TextId="head" Value="Scale head"/>
          <Text TextId="cell" Value="Load cell"/>
          <Text TextId="weight" Value="Gross weight (kg)"/>
          <Text TextId="status" Value="Status"/>
          <Text TextId="stable" Value="Stable"/>
          <Text TextId="overload" Value="Überlast"/>
          <Text TextId="tare" Value="Tare"/>
        </PrimaryLanguage>
        <Language xml:lang="de"><Text TextId="cell" Value="Wägezelle"/></Language>
      </ExternalTextList>
    </ApplicationProcess>
  </ProfileBody>
</ISO15745Profile>
