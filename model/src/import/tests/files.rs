//! Files that are missing, of another kind, too large, or that point to other files.

use super::*;
use std::fs;

#[test]
fn other_kinds_of_file_are_named() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("net.onnx");
    assert_refused(Model::load(&path), &["net.onnx", "check the path"]);
    assert_refused(Model::load(folder.path()), &["is a folder"]);
    let whole = fs::read(fixture("tiny.onnx")).unwrap();
    for (content, phrase) in [
        (&b""[..], "empty"),
        (b"PK\x03\x04", "torch.onnx.export"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (b"\x7fELF\0\0\x01\0\0\0", "neither ONNX nor text"),
        (&whole[..whole.len() / 2], "cut short"),
    ] {
        fs::write(&path, content).unwrap();
        assert_refused(Model::load(&path), &["net.onnx", phrase]);
    }
    fs::File::create(&path).unwrap().set_len(1 << 30).unwrap();
    assert_refused(Model::load(&path), &["256 MiB"]);
}

#[test]
fn a_flood_of_empty_records_is_refused_before_it_is_decoded() {
    let mut bytes = vec![0x08, 9, 0x3a];
    let nodes = [0x0a, 0].repeat(600_000);
    prost::encode_length_delimiter(nodes.len(), &mut bytes).unwrap();
    bytes.extend(nodes);
    assert_refused(Model::from_onnx(&bytes), &["500000 records"]);
}

#[test]
fn deeply_nested_subgraphs_do_not_overflow_the_stack() {
    // Written backwards: graph, node, attribute, graph, and so on inwards.
    let mut reversed = Vec::new();
    for key in [0x32, 0x2a, 0x0a].repeat(50_000).into_iter().chain([0x3a]) {
        let mut header = vec![key];
        prost::encode_length_delimiter(reversed.len(), &mut header).unwrap();
        reversed.extend(header.iter().rev());
    }
    reversed.reverse();
    assert_refused(Model::from_onnx(&reversed), &["damaged"]);
}

#[test]
fn external_weights_come_only_from_the_models_folder() {
    let root = tempfile::tempdir().unwrap();
    let (folder, outside) = (root.path().join("model"), root.path().join("outside.data"));
    fs::create_dir(&folder).unwrap();
    let data = [1.0_f32, 3.0].map(f32::to_le_bytes).concat();
    fs::write(folder.join("inside.data"), &data).unwrap();
    fs::write(&outside, &data).unwrap();
    let load = |location: &str, offset: &str| {
        let entry = |(key, value): (&str, &str)| StringStringEntryProto {
            key: key.into(),
            value: value.into(),
        };
        let weight = TensorProto {
            name: "w".into(),
            data_type: data_type::FLOAT,
            external_data: [("location", location), ("offset", offset)].map(entry).into(),
            data_location: 1,
            ..Default::default()
        };
        let path = folder.join("net.onnx");
        fs::write(&path, Sketch::new(&[1, 1]).tensor(weight).nodes("y = Mul x w").bytes()).unwrap();
        Model::load(&path)
    };

    assert_eq!(load("inside.data", "4").unwrap().scores(&[2.0]), [6.0]);
    assert_refused(Model::from_onnx(&fs::read(folder.join("net.onnx")).unwrap()), &["by its path"]);
    assert_refused(load("inside.data", "5"), &["inside.data", "cut short"]);
    assert_refused(load("absent.data", "0"), &["absent.data", "keep it beside the model"]);
    assert_refused(load(".", "0"), &["not a regular file"]);
    assert_refused(load("../outside.data", "0"), &["outside the model's folder"]);
    assert_refused(load(outside.to_str().unwrap(), "0"), &["outside the model's folder"]);
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink(&outside, folder.join("link.data")).unwrap();
        assert_refused(load("link.data", "0"), &["outside the model's folder"]);
    }
}
