//! A small openCONFIGURATOR project.
#![allow(dead_code, reason = "each program includes this file and uses a part of it")]

pub const XAP: &str = r#"<ApplicationProcess>
  <ProcessImage type="output" size="4">
    <Channel Name="CN7.Door.Open" dataType="BITSTRING" dataSize="1" PIOffset="0x0000" BitOffset="0x00"/>
    <Channel Name="CN7.Door.Locked" dataType="BITSTRING" dataSize="1" PIOffset="0x0000" BitOffset="0x01"/>
    <Channel Name="CN7.Speed" dataType="Integer16" dataSize="16" PIOffset="0x01FA"/>
  </ProcessImage>
  <ProcessImage type="input" size="2">
    <Channel Name="CN7.Lamps" dataType="Unsigned8" dataSize="8" PIOffset="0x0000"/>
    <Channel Name="CN9.Horn" dataType="Unsigned8" dataSize="8" PIOffset="0x0001"/>
  </ProcessImage>
</ApplicationProcess>"#;

pub fn concise(writes: &[(u16, u8, &[u8])]) -> Vec<u8> {
    let mut octets = (writes.len() as u32).to_le_bytes().to_vec();
    for &(index, sub_index, data) in writes {
        let len = (data.len() as u32).to_le_bytes();
        octets.extend([&index.to_le_bytes()[..], &[sub_index], &len, data].concat());
    }
    octets
}

pub fn entry(index: u64, sub_index: u64, bit_offset: u64, bits: u64) -> [u8; 8] {
    (index | sub_index << 16 | bit_offset << 32 | bits << 48).to_le_bytes()
}

/// Node 7 is polled. Node 9 is chained, and takes its outputs from the managing node's PRes.
pub fn cdc() -> Vec<u8> {
    let polled = concise(&[
        (0x1600, 0, &[0]),
        (0x1A00, 0, &[0]),
        (0x1600, 1, &entry(0x6200, 1, 0, 8)),
        (0x1A00, 1, &entry(0x6000, 1, 0, 8)),
        (0x1A00, 2, &entry(0x6401, 3, 16, 16)),
        (0x1600, 0, &[1]),
        (0x1A00, 0, &[2]),
    ]);
    let chained = concise(&[
        (0x1600, 0, &[0]),
        (0x1400, 1, &[240]),
        (0x1600, 1, &entry(0x6200, 2, 24, 8)),
        (0x1600, 0, &[1]),
    ]);
    concise(&[
        (0x1F81, 7, &7u32.to_le_bytes()),
        (0x1F81, 9, &0x4007u32.to_le_bytes()),
        (0x1006, 0, &2000u32.to_le_bytes()),
        (0x1F85, 7, &0x1234u32.to_le_bytes()),
        (0x1F92, 7, &40_000u32.to_le_bytes()),
        (0x1400, 1, &[7]),
        (0x1600, 1, &entry(0xA4C0, 1, 0, 8)),
        (0x1600, 2, &entry(0xA541, 2, 16, 16)),
        (0x1600, 0, &[2]),
        (0x1A00, 1, &entry(0xA040, 2, 24, 8)),
        (0x1A00, 0, &[1]),
        (0x1801, 1, &[7]),
        (0x1A01, 1, &entry(0xA040, 1, 0, 8)),
        (0x1A01, 0, &[1]),
        (0x1F22, 7, &polled),
        (0x1F22, 9, &chained),
        (0x1F81, 7, &0x8000_000Fu32.to_le_bytes()),
    ])
}
