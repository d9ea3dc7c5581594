use std::fs;
use std::time::Duration;

use cyclegate::unstable::powerlink::description::{ProcessImage, Project, ProjectNode, Variable};

#[path = "../support/project.rs"]
mod files;

use files::{XAP, cdc};

fn shown(variables: &[Variable]) -> Vec<String> {
    let show = |it: &Variable| {
        format!("{} {} {} {}", it.key, it.object.unwrap(), it.data_type.unwrap(), it.bit_offset)
    };
    variables.iter().map(show).collect()
}

#[test]
fn a_project_has_its_nodes_and_the_names_from_the_file_beside_it() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("mnobd.cdc"), cdc()).unwrap();
    fs::write(folder.path().join("xap.xml"), XAP).unwrap();
    let project = Project::load(&folder.path().join("mnobd.cdc")).unwrap();
    assert_eq!((project.cycle, project.warnings.len()), (Some(Duration::from_millis(2)), 0));
    let [polled, chained] = &project.nodes[..] else { panic!("{:?}", project.nodes) };
    assert_eq!((polled.id, polled.identity), (7, [None, Some(0x1234), None, None, None]));
    assert_eq!(polled.pres_timeout, Some(Duration::from_micros(40)));
    assert!(polled.is(ProjectNode::MANDATORY) && chained.is(ProjectNode::CHAINED));
    assert_eq!(polled.configuration.writes.len(), 7);
    let inputs = ["Door_Open 6000/1 bool 0", "Door_Locked 6000/1 bool 1", "Speed 6401/3 i16 16"];
    assert_eq!(shown(&polled.inputs), inputs);
    assert_eq!(shown(&polled.outputs), ["Lamps 6200/1 u8 0"]);
    assert_eq!(shown(&chained.outputs), ["Horn 6200/2 u8 24"]);
}

#[test]
fn the_names_of_another_project_are_not_used() {
    let image = ProcessImage::parse(XAP.replace("CN7.Speed", "CN8.Speed").as_bytes()).unwrap();
    let project = Project::parse(&cdc(), Some(&image)).unwrap();
    assert_eq!(project.warnings, ["xap.xml does not match node 7, so its names are not used"]);
    assert_eq!(shown(&project.nodes[0].inputs), ["input_0 6000/1 u8 0", "input_2 6401/3 i16 16"]);
}

#[test]
fn a_file_that_is_cut_off_anywhere_is_refused() {
    let cdc = cdc();
    assert!(Project::recognises(&cdc));
    assert!((0..cdc.len()).all(|len| Project::parse(&cdc[..len], None).is_err()));
    let cause = Project::parse(&cdc[..20], None).unwrap_err().cause;
    assert!(cause.ends_with("entry 2 of 17, at octet 15, is empty or cut off"), "{cause}");
}

#[test]
fn no_damaged_octet_gives_data_outside_a_payload() {
    let image = ProcessImage::parse(XAP.as_bytes()).unwrap();
    for (position, octet) in (0..cdc().len()).flat_map(|at| [(at, 0), (at, 0xFF)]) {
        let mut cdc = cdc();
        cdc[position] = octet;
        for node in Project::parse(&cdc, Some(&image)).map(|it| it.nodes).unwrap_or_default() {
            assert!(
                node.inputs
                    .iter()
                    .chain(&node.outputs)
                    .all(|it| it.bit_offset + it.bits <= 1490 * 8)
            );
        }
    }
}
