//! Damages good files at random: each must be read soundly or refused, without a panic.

use std::fs;

use image::{ImageFormat, RgbImage};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::forms::{encode, gzip, idx, npy_in_order};
use super::*;

const ROUNDS_PER_SAMPLE: u64 = 400;
const PICTURES: [&str; 9] = [
    "enhanced.dcm",
    "implicit.dcm",
    "rle.dcm",
    "jpeg-lossless.dcm",
    "words.tif",
    "grey.gif",
    "rgb.bmp",
    "rgb.webp",
    "words.pgm",
];
const TOKENS: [&[u8]; 14] = [
    b"\0",
    b"\xff\xff\xff\xff",
    b",",
    b";",
    b"\"",
    b"\n",
    b"\r",
    b"-",
    b"e99",
    b"NaN",
    b"label",
    b"18446744073709551615",
    b"0, ",
    b"\xff\xfe",
];

fn samples() -> Vec<Vec<u8>> {
    let (x, y) = (npy("|u1", &[2, 2, 2], &[9; 8]), npy("|u1", &[2], &[1, 2]));
    let table = "Title\nlabel,p0,p1,p2,p3\n1,0,9,200,3\n2,\"4\",5,6,7\n";
    let picture = RgbImage::from_fn(3, 3, |x, y| [x as u8, y as u8, 200].into());
    [
        idx(8, &[2, 2, 2], &[9; 8]),
        gzip(&idx(0x0b, &[2, 2, 2], &[0; 16])),
        npy(">f4", &[1, 1, 3, 3], &[60; 36]),
        npy("|b1", &[2, 3], &[0, 1, 0, 1, 0, 0]),
        npy_in_order("<f2", "True", &[2, 2, 2, 3], &[48; 48]),
        npz(&[("x_test", &x), ("y_test", &y)]),
        table.into(),
        table.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        "sep=;\r\n1;0,5;0;1;0,25\r\n2;1;1;0;0\r\n".into(),
        "# saved\n1e-1 0 0 1\n 0  0 1 0\n".into(),
        ",0,1,2,3,label\n0,9,8,7,6,1\n1,0,0,0,255,2\n".into(),
        "0,1,0\n1,0,0\n".into(),
        "file,class\na.png,1\nb.png,2\n".into(),
        encode(picture.clone(), ImageFormat::Png),
        encode(picture, ImageFormat::Jpeg),
        x,
        npy("<U1", &[2], &[b'1', 0, 0, 0, b'2', 0, 0, 0]),
        r#"[{"file": "a.png", "label": 1}, {"file": "b.png", "label": 2}]"#.into(),
    ]
    .into_iter()
    .chain(PICTURES.map(formats::fixture))
    .collect()
}

fn mutate(bytes: &mut Vec<u8>, random: &mut impl Rng) {
    let start = random.random_range(0..=bytes.len());
    let end = bytes.len().min(start + random.random_range(1..8));
    let token = TOKENS.choose(random).unwrap().iter().copied();
    match random.random_range(0..6) {
        0 => bytes.truncate(start),
        1 => drop(bytes.drain(start..end)),
        2 => drop(bytes.splice(start..start, token)),
        3 => drop(bytes.splice(start..end, token)),
        4 => bytes[start..end].iter_mut().for_each(|byte| *byte = random.random()),
        _ => {
            bytes[start..end].iter_mut().take(1).for_each(|b| *b ^= 1 << random.random_range(0..8))
        }
    }
}

/// Returns whether the file was accepted as images or as labels.
fn check(path: &Path, is_scan: bool) -> bool {
    // Scans may have no default scale.
    let scale = is_scan.then_some("--pixel-max=4095");
    let args = args(path, &Vec::from_iter(scale.into_iter().chain(["--resize"])));
    let sets = [TINY, COLOUR, FLAT].map(|shape| args.load(&model(shape, 10)));
    for set in sets.iter().flatten() {
        assert!(set.len() > 0 && set.pixels(0..set.len()).iter().all(|value| value.is_finite()));
        assert!(set.labels().is_none_or(|labels| labels.classes().unwrap().len() == set.len()));
    }
    let labels = load_labels(path, 2, Some(&["b.png".into(), "a.png".into()]));
    if let Ok(Some(labels)) = &labels {
        assert!(
            labels.classes().unwrap().len() == 2
                && labels.classes().unwrap().iter().all(|&class| class < 10)
        );
    }
    sets.iter().any(Result::is_ok) || labels.is_ok()
}

#[test]
fn damaged_files_never_panic() {
    let folder = tempfile::tempdir().unwrap();
    for (number, sample) in samples().into_iter().enumerate() {
        let is_scan = sample.starts_with(b"MM") || sample.get(128..132) == Some(b"DICM");
        let path = put(folder.path(), "sample", &sample);
        assert!(check(&path, is_scan), "sample {number} is refused undamaged");
        for seed in 0..ROUNDS_PER_SAMPLE {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            let mut bytes = sample.clone();
            (0..random.random_range(1..4)).for_each(|_| mutate(&mut bytes, &mut random));
            let path = put(folder.path(), "damaged", &bytes);
            let outcome = std::panic::catch_unwind(|| check(&path, is_scan));
            fs::remove_file(path).unwrap();
            assert!(outcome.is_ok(), "sample {number}, seed {seed}: {}", bytes.escape_ascii());
        }
    }
}
