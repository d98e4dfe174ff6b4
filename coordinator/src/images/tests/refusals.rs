use image::{GrayImage, ImageFormat};

use super::forms::{encode, gzip, idx};
use super::*;

#[test]
fn faulty_tables_are_refused_by_row() {
    for (text, expected) in [
        ("", "the file is empty"),
        ("label,a,b,c,d\n", "no rows of numbers"),
        ("9,2,3,4\n\n1,NaN,3,4\n", "row 3, column 2 holds \"NaN\""),
        ("9,2,3,4\n1,1e300,3,4\n", "row 2, column 2 is far too large"),
        ("9,2,3,4\n1,2,3\n", "row 2 has 3 cells, but row 1 has 4"),
        ("9,2,3,4\n1,2,3,4,5\n", "row 2 has 5 cells, but row 1 has 4"),
        ("9,2,3\n", "row 1 has 3 cells for pixels, but the model takes 4"),
        ("label,a,b,c\n1,9,3,4\n", "row 1 has 3 cells for pixels, but the model takes 4"),
        ("9,2,3,200\n1,2,300,4\n", "row 2 holds 300, so the pixels are neither"),
        ("9,2,3,200\n1,2,0.5,4\n", "--pixel-max"),
        ("1,9,2,3,4\n12,1,2,3,4\n", "row 2 has the label 12"),
        ("label,a,b,c,d\ncat,1,2,3,4\n", "row 2, column 1 holds \"cat\""),
    ] {
        assert_refused(load(text, TINY, &[]), expected);
    }
    assert!(load("label,a,b,c,d\ncat,1,2,3,4\n", TINY, &["--labels=none"]).is_ok());
}

#[test]
fn a_label_does_not_stand_in_for_a_lost_pixel() {
    let digits = Digits::first(5);
    let row = |(label, pixels): (&u8, &[u8])| {
        let cells: String = pixels[..783].iter().map(|pixel| format!("{pixel},")).collect();
        format!("{label},{cells}\n")
    };
    let rows: String = digits.labels.iter().zip(digits.pixels.chunks(784)).map(row).collect();
    assert_refused(load(&rows, MNIST, &[]), "only 783 pixels follow");
    let header: String = (0..784).map(|pixel| format!("pixel{pixel},")).collect();
    assert!(load(format!("{header}\n{rows}"), MNIST, &[]).is_ok());
}

#[test]
fn faulty_labels_are_refused_by_row() {
    for (text, expected) in [
        ("about 7\n1\n2\n", "2 labels for 3 images: they run from row 2 to row 3;"),
        ("1\n\n2\n", "from row 1 to row 3, and row 2 has none"),
        ("ImageId\n1\n2\n3\n", "no column is called `label`"),
        ("1\n\n2.5\n3\n", "row 3 has the label 2.5"),
        ("1\n-1\n3\n", "row 2 has the label -1"),
        ("NaN\n1\n2\n3\n", "row 1, column 1 holds \"NaN\""),
        ("1\n2,3\n4\n", "row 2 has 2 cells"),
        ("cat\ndog\ncat\n", "class number"),
        ("a,b,c\n1,2,3\n", "no column is called `label`"),
        ("0,9,0\n0,8,0\n0,7,0\n", "neither its first nor its last column"),
    ] {
        assert_refused(labels_in(text, 3), expected);
    }
    assert_refused(labels_in(npy("|u1", &[1, 2, 2], &[1; 4]), 1), "are these the images?");
}

#[test]
fn a_limit_does_not_hide_the_labels_of_another_set() {
    let folder = tempfile::tempdir().unwrap();
    let images = put(folder.path(), "images", idx(8, &[3, 2, 2], &[7; 12]));
    let labels = Some(put(folder.path(), "input", idx(8, &[5], &[1; 5])).into());
    let args = ImageArgs { labels, ..args(&images, &["--limit=2"]) };
    assert_refused(
        args.load(&model(TINY, 10)),
        "5 labels for 3 images: the first one too many is row 3",
    );
}

#[test]
fn faulty_arrays_are_refused() {
    let good = idx(8, &[2, 2, 2], &[7; 8]);
    let nan: Vec<u8> =
        [[0.0; 4], [f32::NAN; 4]].concat().iter().flat_map(|v| v.to_le_bytes()).collect();
    let mut bad_checksum = gzip(&good);
    *bad_checksum.iter_mut().nth_back(5).unwrap() ^= 1;
    let x = npy("|u1", &[1, 2, 2], &[7; 4]);
    for (bytes, expected) in [
        (good[..good.len() - 1].to_vec(), "cut short"),
        (gzip(&good[..good.len() - 1]), "cut short"),
        (bad_checksum, "cut short or damaged"),
        ([&good[..], &[0]].concat(), "more data follows"),
        (idx(8, &[0, 2, 2], &[]), "is empty"),
        (idx(8, &[3], &[1; 3]), "are these the labels?"),
        (idx(8, &[1, 3, 3], &[1; 9]), "are 1x3x3, but the model takes 1x2x2; add --resize"),
        (npy("|u1", &[1, 2, 2, 3], &[1; 12]), "the model takes [N, 1, 2, 2]"),
        (npy("<f4", &[2, 4], &nan), "row 1 (counted from 0) holds NaN"),
        (npy("|O", &[2], &[0; 16]), "save plain numbers"),
        (npz(&[("a", &x), ("b", &x)]), "FILE.npz:NAME"),
        (npz(&[("a", &x)])[..60].to_vec(), "cannot be unzipped"),
        (b"qoif\x02\0\x02\0".to_vec(), "not IDX, .npy, .npz, CSV, PNG, JPEG"),
    ] {
        assert_refused(load(bytes, TINY, &[]), expected);
    }
}

#[test]
fn claims_beyond_the_limits_are_refused_unread() {
    let most = u32::MAX as usize;
    assert_refused(load(idx(8, &[most, most, most], &[]), TINY, &[]), "pass the limit");
    assert_refused(load(npy("<f8", &[usize::MAX, 2], &[]), TINY, &[]), "pass the limit");
    let boastful = npy("<f8", &[2_000_000, 28, 28], &[0; 8]);
    for bytes in [gzip(&boastful), npz(&[("x", &boastful)]), boastful] {
        assert_refused(load(bytes, MNIST, &[]), "claims shape [2000000, 28, 28]");
    }
    assert_refused(load(b"\x93NUMPY\x02\0\xff\xff\xff\xff", TINY, &[]), "header is damaged");

    let mut png = encode(GrayImage::new(2, 2), ImageFormat::Png);
    png[16..24].copy_from_slice(&[20_000u32.to_be_bytes(); 2].concat());
    let mut checksum = flate2::Crc::new();
    checksum.update(&png[12..29]);
    png[29..33].copy_from_slice(&checksum.sum().to_be_bytes());
    assert_refused(load(png, TINY, &["--resize"]), "claims 20000 by 20000 pixels");
}

#[test]
fn a_decompression_bomb_is_refused() {
    let blank_row = format!("{}\n", " ".repeat(1 << 20));
    let bomb = gzip(blank_row.as_bytes()).repeat(300);
    assert_refused(load(bomb, TINY, &[]), "grows past its limit");
}
