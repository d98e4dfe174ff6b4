//! Labels that are names, JSON, folders or a regression's targets.

use image::{GrayImage, ImageFormat};

use super::forms::encode;
use super::*;

fn named(names: [&str; 3]) -> Signature {
    let mut model = model(TINY, 3);
    model.classes.add_names(names.map(String::from).into());
    model
}

fn pets() -> Signature {
    named(["Dog", "guinea pig", "cat"])
}

fn read(bytes: impl AsRef<[u8]>, model: &Signature, files: bool) -> Result<Labels> {
    let names = ["a.png", "b.png", "c.png"].map(String::from);
    let input = Input::in_memory("input", bytes.as_ref().into());
    Ok(crate::images::load_labels(&input, 3, files.then_some(&names), model)?.unwrap())
}

#[track_caller]
fn classes(bytes: impl AsRef<[u8]>, model: &Signature, files: bool) -> Vec<usize> {
    let labels = read(&bytes, model, files);
    let labels = labels.unwrap_or_else(|e| panic!("{}: {e:#}", bytes.as_ref().escape_ascii()));
    labels.classes().unwrap().to_vec()
}

#[test]
fn names_are_labels_in_any_form_and_case() {
    for text in [
        "CAT\ndog\nGuinea_Pig",
        "label\ncat\ndog\nguinea pig",
        "Pets\n\nanimal\ncat\ndog\nguinea pig",
        "cat,dog,guinea pig",
        "0,cat\n1,dog\n2,guinea pig",
        "name;seen\ncat;1\ndog;1\nguinea pig;0",
        "cat,dog,guinea pig\n1,0,0\n0,1,0\n0,0,1",
        "id,label\n-,(name)\n1,2\n2,dog\n3,1",
        "\u{feff}[\"cat\", \"DOG\", \"guinea pig\"]",
        "[[0, 0, 1], [1, 0, 0], [0, 1, 0]]",
        r#"{"labels": [2, "0", 1.0]}"#,
        r#"{"label": {"9": 2, "10": 0, "11": 1}}"#,
        "{\"label\": 2}\n{\"label\": 0}\n{\"label\": 1}\n",
    ] {
        assert_eq!(classes(text, &pets(), false), [2, 0, 1], "{text}");
    }
    let padded = ["cat", "dog", "guinea pig"].map(|name| format!("{name:\0<10}")).concat();
    let wide: Vec<u8> = padded.bytes().flat_map(|byte| [byte, 0, 0, 0]).collect();

    for bytes in [npy("<U10", &[3], &wide), npy("|S10", &[3, 1], padded.as_bytes())] {
        assert_eq!(classes(bytes, &pets(), false), [2, 0, 1]);
    }
}

#[test]
fn file_names_match_named_labels_to_pictures() {
    let by_name = r#"{"c.png": "guinea pig", "a.png": "cat", "b.png": 0}"#;
    for text in [
        "b.png,dog\nc.png,guinea pig\na.png,cat",
        "filename,label\nb.png,dog\nc.png,guinea pig\na.png,cat",
        r#"[{"file": "b.png", "class": 0}, {"file": "a", "class": 2}, {"file": "c", "class": 1}]"#,
        r#"{"file": ["c.png", "b.png", "a.png"], "label": [1, 0, 2]}"#,
        by_name,
    ] {
        assert_eq!(classes(text, &pets(), true), [2, 0, 1], "{text}");
    }
    assert_refused(read(by_name, &pets(), false), "the images have no file names");
}

#[test]
fn names_that_are_numbers_come_before_positions() {
    let model = named(["1", "2", "3"]);
    assert_eq!(classes("2\n1\n2", &model, false), [1, 0, 1]);
    assert_eq!(classes("2\n0\n1", &model, false), [2, 0, 1]);
}

#[test]
fn a_label_that_is_no_class_is_named() {
    let unnamed = model(TINY, 3);
    for (text, model, expected) in [
        ("label\ncat\ndgo\ncat", &pets(), "row 3, column 1 holds \"dgo\", which is none of"),
        ("label\ncat\ndog\ncat", &unnamed, "row 2, column 1 holds \"cat\""),
        ("cat\ndog\ncat", &unnamed, "--classes"),
        ("[\"cat\", \"dog\", \"cat\"]", &unnamed, "--classes"),
        ("file,label\na,about 1\nb,1\nc,2\nd,1", &unnamed, "row 2, column 2 holds \"about 1\""),
        ("[1, null, 2]", &unnamed, "row 1 (counted from 0) has no label"),
        ("[1, 2", &unnamed, "not valid JSON"),
        ("a\nb\na", &named(["a", "b", "A"]), "the name of several classes"),
    ] {
        assert_refused(read(text, model, false), expected);
    }
}

#[test]
fn one_plain_output_takes_targets_or_two_classes() {
    let line = model(TINY, 1);
    assert_eq!(
        read("y\n-1.5\n1\n310", &line, false).unwrap(),
        Labels::Targets(vec![-1.5, 1.0, 310.0])
    );
    assert_eq!(classes("1\n0\n1", &line, false), [1, 0, 1]);
    assert_eq!(classes("[true, false, true]", &line, false), [1, 0, 1]);
    assert_refused(read("y\n2.5\nn/a\n3", &line, false), "row 3, column 1 holds \"n/a\"");
    let sigmoid = Signature::new(TINY, 1, OutputFunction::Sigmoid);
    assert_refused(read("0\n2.5\n1", &sigmoid, false), "row 2 has the label 2.5");
}

#[test]
fn classes_are_the_folders_below_any_splits() {
    let labels = |files: &[&str], model: &Signature| {
        let folder = tempfile::tempdir().unwrap();
        for file in files {
            put(folder.path(), file, encode(GrayImage::new(2, 2), ImageFormat::Png));
        }
        let set = args(folder.path(), &[]).load(model).unwrap();
        set.labels().map(|labels| labels.classes().unwrap().to_vec())
    };
    let unnamed = model(TINY, 3);
    assert_eq!(labels(&["test/2/a", "test/0/b"], &unnamed), Some(vec![0, 2]));
    assert_eq!(labels(&["set/Test/2/a", "set/train/1/b"], &unnamed), Some(vec![2, 1]));
    assert_eq!(labels(&["2/first/a", "2/second/b"], &unnamed), Some(vec![2, 2]));
    assert_eq!(labels(&["val/cat/a", "val/guinea_pig/b"], &pets()), Some(vec![2, 1]));
    assert_eq!(labels(&["test/a", "train/b"], &unnamed), None);
    // Without the third folder, their order says nothing.
    assert_eq!(labels(&["cat/a", "dog/b"], &unnamed), None);
}
