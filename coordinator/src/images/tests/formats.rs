//! Pictures that other libraries wrote, against the values that those read.

use std::fs;
use std::path::PathBuf;

use super::*;

const GREY: Shape = Shape { channels: 1, height: 6, width: 8 };
const RGB: Shape = Shape { channels: 3, ..GREY };

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/pictures")
}

pub(super) fn fixture(name: &str) -> Vec<u8> {
    fs::read(folder().join(name)).unwrap()
}

#[track_caller]
fn assert_reads(name: &str, flags: &[&str], divisor: f32) {
    let shape = if name.starts_with("rgb") { RGB } else { GREY };
    let expected = pixels(fixture(&format!("{name}.npy")), shape, &["--pixel-max=1"]);
    // Decoders of lossy JPEG round differently.
    let tolerance = if name.contains("lossy") { 1.01 } else { 0.01 };
    let found = pixels(fixture(name), shape, flags);
    let is_same = found.iter().zip(&expected).all(|(a, b)| (a * divisor - b).abs() < tolerance);
    assert!(is_same && found.len() == expected.len(), "{name}: {found:?} for {expected:?}");
}

#[test]
fn every_picture_has_the_values_that_its_writer_reads() {
    let files = folder().read_dir().unwrap().map(|entry| entry.unwrap().file_name());
    let names = files.filter_map(|file| Some(file.to_str()?.strip_suffix(".npy")?.to_owned()));
    let checked = names.inspect(|name| assert_reads(name, &["--pixel-max=512"], 512.0)).count();
    assert_eq!(checked, 26);
}

#[test]
fn a_declared_depth_sets_the_scale_and_measurements_ask_for_one() {
    for (name, white) in [
        ("bytes.dcm", 255.0),
        ("rle.dcm", 4095.0),
        ("monochrome1.dcm", 1023.0),
        ("words.pgm", 4095.0),
    ] {
        assert_reads(name, &[], white);
    }
    for name in ["ct.dcm", "signed.dcm", "floats.tif"] {
        assert_refused(load(fixture(name), GREY, &[]), "--pixel-max");
        assert_reads(name, &["--pixel-max=1"], 1.0);
    }
}

#[test]
fn scans_of_different_depths_share_a_folder_unless_one_scale_is_forced_on_them() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = scratch.path().join("input");
    let names = ["grey.bmp", "monochrome1.dcm", "rle.dcm"];
    for (number, name) in names.into_iter().enumerate() {
        put(&folder, &format!("IM{number}"), fixture(name));
    }
    put(&folder, "DICOMDIR", fixture("frames.dcm"));
    let alone = names.map(|name| pixels(fixture(name), GREY, &[]));
    assert_eq!(all_of(args(&folder, &[]).load(&model(GREY, 2))), alone.concat());
    let forced = args(&folder, &["--pixel-max=4095"]).load(&model(GREY, 2));
    assert_refused(forced, "\"IM0\" and \"IM1\" are on different scales");
}

#[test]
fn a_dicom_file_may_lack_its_header() {
    let whole = fixture("implicit.dcm");
    let start = whole.windows(4).position(|tag| tag == [8, 0, 0x16, 0]).unwrap();
    assert_eq!(pixels(&whole[start..], GREY, &[]), pixels(&whole, GREY, &[]));
}

#[test]
fn what_is_not_read_is_named() {
    for (name, expected) in [
        ("jpeg-2000.dcm", "JPEG 2000 Image Compression (Lossless Only) (1.2.840.10008.1.2.4.90)"),
        ("frames.dcm", "it has 2 frames"),
        ("frames.tif", "several pages"),
        ("frames.gif", "an animation"),
    ] {
        assert_refused(load(fixture(name), GREY, &[]), expected);
    }
}

#[test]
fn a_scan_that_is_cut_anywhere_is_refused_without_a_word_of_its_patient() {
    for name in ["bytes.dcm", "rle.dcm", "jpeg-lossless.dcm"] {
        let whole = fixture(name);
        for length in 132..whole.len() {
            let message = format!("{:#}", load(&whole[..length], GREY, &[]).err().unwrap());
            assert!(message.contains("cut short"), "{name} at {length}: {message}");
            assert!(!message.to_lowercase().contains("secret"), "{message}");
        }
    }
}

#[test]
fn a_table_that_begins_like_a_picture_stays_a_table() {
    for header in ["BMI,age,pulse,weight", "P1 P2 P3 P4", "P5,P6,P7,P8"] {
        let row = if header.contains(',') { "0.5,1,2,3" } else { "0.5 1 2 3" };
        assert_eq!(pixels(format!("{header}\n{row}\n"), FLAT, &[]), [0.5, 1.0, 2.0, 3.0]);
    }
}
