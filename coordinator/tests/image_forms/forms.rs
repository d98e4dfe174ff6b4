//! The first MNIST test images, written in every form that `--images` reads.

use std::fs;
use std::io::{Cursor, Read, Write};
use std::path::{Path, PathBuf};

use image::{DynamicImage, GrayAlphaImage, GrayImage, ImageFormat};

const SIDE: usize = 28;
const AREA: usize = SIDE * SIDE;

pub struct Digits {
    pub pixels: Vec<u8>,
    pub labels: Vec<u8>,
}

pub struct Form {
    pub images: PathBuf,
    /// `None` where the labels come with the images.
    pub labels: Option<PathBuf>,
    pub flags: &'static [&'static str],
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn idx(code: u8, dimensions: &[usize], data: &[u8]) -> Vec<u8> {
    let lengths = dimensions.iter().flat_map(|&length| (length as u32).to_be_bytes());
    [0, 0, code, dimensions.len() as u8].into_iter().chain(lengths).chain(data.to_vec()).collect()
}

pub fn npy(descr: &str, dimensions: &[usize], data: &[u8]) -> Vec<u8> {
    npy_in_order(descr, "False", dimensions, data)
}

pub fn npy_in_order(descr: &str, fortran: &str, dimensions: &[usize], data: &[u8]) -> Vec<u8> {
    let shape: String = dimensions.iter().map(|length| format!("{length}, ")).collect();
    let header =
        format!("{{'descr': '{descr}', 'fortran_order': {fortran}, 'shape': ({shape}), }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data]
        .concat()
}

pub fn npz(arrays: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in arrays {
        zip.start_file(format!("{name}.npy"), zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

pub fn encode(picture: impl Into<DynamicImage>, format: ImageFormat) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    picture.into().write_to(&mut bytes, format).unwrap();
    bytes.into_inner()
}

pub fn put(folder: &Path, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
    let path = folder.join(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&path, bytes).unwrap();
    path
}

impl Digits {
    pub fn first(count: usize) -> Self {
        let unpack = |name: &str, header_bytes: usize, bytes: usize| {
            let file = fs::File::open(Path::new(env!("CARGO_MANIFEST_DIR")).join(name)).unwrap();
            let mut start = vec![0; header_bytes + bytes];
            flate2::read::GzDecoder::new(file).read_exact(&mut start).unwrap();
            start.split_off(header_bytes)
        };
        Self {
            pixels: unpack("assets/t10k-images-idx3-ubyte.gz", 16, count * AREA),
            labels: unpack("assets/t10k-labels-idx1-ubyte.gz", 8, count),
        }
    }

    /// A picture's name ends in its image's number, as in `7/0.png`. No file has a telling extension.
    pub fn write_forms(&self, folder: &Path) -> Vec<Form> {
        let mut forms = self.write_arrays(folder);
        forms.extend(self.write_tables(folder));
        forms.extend(self.write_pictures(folder));
        forms
    }

    fn write_arrays(&self, folder: &Path) -> Vec<Form> {
        let (count, pixels) = (self.labels.len(), &self.pixels[..]);
        let nhw = [count, SIDE, SIDE];
        let widened = |encode: fn(u8) -> Vec<u8>| -> Vec<u8> {
            pixels.iter().flat_map(|&pixel| encode(pixel)).collect()
        };
        let fortran: Vec<u8> = (0..count * AREA)
            .map(|at| pixels[at % count * AREA + at / count % SIDE * SIDE + at / count / SIDE])
            .collect();
        let longs: Vec<u8> = self.labels.iter().flat_map(|&l| i64::from(l).to_le_bytes()).collect();
        let one_hot: Vec<u8> =
            self.labels.iter().flat_map(|&l| (0..10).map(move |c| u8::from(c == l))).collect();
        let idx_labels = put(folder, "labels-idx", gzip(&idx(8, &[count], &self.labels)));
        let npy_labels = put(folder, "labels-npy", npy("<i8", &[count], &longs));
        let hot_labels = put(folder, "labels-one-hot", npy("|b1", &[count, 10], &one_hot));
        let (x, y) = (npy("|u1", &nhw, pixels), npy("|u1", &[count], &self.labels));
        let (other_x, other_y) = (npy("|u1", &[1, SIDE, SIDE], &[9; AREA]), npy("|u1", &[1], &[3]));

        let form = |name: &str, bytes: Vec<u8>, labels: Option<&PathBuf>, flags| Form {
            images: put(folder, name, bytes),
            labels: labels.cloned(),
            flags,
        };
        let single = widened(|p| (f32::from(p) / 255.0).to_le_bytes().into());
        let double = widened(|p| (f64::from(p) / 255.0).to_be_bytes().into());
        let unscaled = widened(|p| f32::from(p).to_be_bytes().into());
        let shorts = widened(|p| i16::from(p).to_be_bytes().into());
        let keras =
            [("x_train", &other_x[..]), ("y_train", &other_y), ("x_test", &x), ("y_test", &y)];
        vec![
            form("idx", idx(8, &nhw, pixels), Some(&idx_labels), &[]),
            form("idx-gzip", gzip(&idx(8, &nhw, pixels)), Some(&idx_labels), &[]),
            form("idx-floats", idx(0x0d, &nhw, &unscaled), Some(&idx_labels), &["--pixel-max=255"]),
            form("npy-nhw", x.clone(), Some(&npy_labels), &[]),
            form("npy-nchw", npy("<f4", &[count, 1, SIDE, SIDE], &single), Some(&hot_labels), &[]),
            form("npy-nhwc", npy(">f8", &[count, SIDE, SIDE, 1], &double), Some(&npy_labels), &[]),
            form("npy-flat", npy(">i2", &[count, AREA], &shorts), Some(&npy_labels), &[]),
            form(
                "npy-fortran",
                npy_in_order("|u1", "True", &nhw, &fortran),
                Some(&npy_labels),
                &[],
            ),
            form("npz-keras", npz(&keras), None, &[]),
            form("npz-unnamed", npz(&[("arr_0", &x), ("arr_1", &y)]), None, &[]),
        ]
    }

    fn write_tables(&self, folder: &Path) -> Vec<Form> {
        let rows = |row: &dyn Fn(usize, u8, Vec<String>) -> String, cell: fn(&u8) -> String| {
            let images = self.pixels.chunks(AREA).zip(&self.labels).enumerate();
            let line = |(n, (image, &label)): (_, (&[u8], _))| {
                row(n, label, image.iter().map(cell).collect())
            };
            images.map(line).collect::<String>()
        };
        let whole: fn(&u8) -> String = u8::to_string;
        let fraction: fn(&u8) -> String = |&p| (f64::from(p) / 255.0).to_string();
        let names = |name: fn(usize) -> String| (0..AREA).map(name).collect::<Vec<_>>();
        let kaggle = names(|n| format!("pixel{n}"));
        let grid = names(|n| format!("{}x{}", n / SIDE + 1, n % SIDE + 1));
        let backwards =
            |cells: &[String]| cells.iter().rev().cloned().collect::<Vec<_>>().join(",");

        let labelled = rows(&|_, label, cells| format!("{label},{}\n", cells.join(",")), whole);
        let label_last = rows(&|_, label, cells| format!("{},{label}\r", cells.join(",")), whole);
        let bare = rows(&|_, _, cells| cells.join(" ") + "\n", fraction);
        let german = rows(&|_, l, cells| format!("{l};{};\r\n;;\r\n", cells.join(";")), fraction);
        let german = format!("\u{feff}Ziffern;2020\r\n\r\nLabel;{}\r\n{german}", grid.join(";"));
        let tabbed = format!("\u{feff}{}", labelled.replace(',', "\t"));
        let pandas = rows(&|n, label, cells| format!("{n},{},{label}\n", cells.join(",")), whole);
        let reversed = rows(&|_, l, cells| format!("{},{l},seen\n", backwards(&cells)), whole);
        let list = rows(&|_, label, _| format!("{label}.0\r\n"), whole);
        let numbered = rows(&|n, label, _| format!("{},{label}\n", n + 1), whole);

        let form = |name: &str, bytes: Vec<u8>, labels: Option<String>| Form {
            images: put(folder, name, bytes),
            labels: labels.map(|text| put(folder, &format!("{name}-labels"), text)),
            flags: &[],
        };
        let numbers = names(|n| n.to_string()).join(",");
        vec![
            form("csv-label-first", labelled.clone().into(), None),
            form("csv-label-last", label_last.into(), None),
            form(
                "csv-kaggle",
                gzip(format!("label,{}\n{labelled}", kaggle.join(",")).as_bytes()),
                None,
            ),
            form("csv-savetxt", bare.clone().into(), Some(list)),
            form(
                "csv-unlabelled",
                format!("{}\n{}", kaggle.join(","), bare.replace(' ', ",")).into(),
                Some(format!("ImageId,Label\n{numbered}")),
            ),
            form("csv-german", german.replace('.', ",").into(), None),
            form("csv-utf16", tabbed.encode_utf16().flat_map(u16::to_le_bytes).collect(), None),
            form("csv-pandas", format!(",{numbers},label\n{pandas}").into(), None),
            form(
                "csv-reversed",
                format!("{},label,Remarks\n{reversed}", backwards(&grid)).into(),
                None,
            ),
        ]
    }

    fn write_pictures(&self, folder: &Path) -> Vec<Form> {
        let side = SIDE as u32;
        let mut by_name = Vec::new();
        for (n, (pixels, &label)) in self.pixels.chunks(AREA).zip(&self.labels).enumerate() {
            let grey = GrayImage::from_raw(side, side, pixels.to_vec()).unwrap();
            let ink = GrayAlphaImage::from_fn(side, side, |x, y| [0, grey[(x, y)][0]].into());
            let grey = DynamicImage::from(grey);
            let mut paper = grey.clone();
            paper.invert();
            let letter = char::from(b'a' + label);
            for (name, picture) in [
                (format!("png-grey/{label}/{n}.png"), grey.clone()),
                (format!("png-rgb/{label}/{n}"), grey.to_rgb8().into()),
                (format!("png-rgba16/{n}.PNG"), grey.to_rgba16().into()),
                (format!("png-paper/{label}/{letter}/{n}.png"), paper),
                (format!("png-ink/{n}.png"), ink.into()),
            ] {
                put(folder, &name, encode(picture, ImageFormat::Png));
            }
            by_name.push(format!("scans/{n}.png,{label}\n"));
        }
        put(folder, "png-grey/.DS_Store", "hidden");
        put(folder, "png-grey/README", "not a picture");
        by_name.reverse();
        let by_name = put(folder, "labels-by-name", format!("file,class\n{}", by_name.concat()));
        let form = |name, labels, flags| Form { images: folder.join(name), labels, flags };
        vec![
            form("png-grey", None, &[]),
            form("png-rgb", None, &[]),
            form("png-rgba16", Some(folder.join("labels-npy")), &[]),
            form("png-paper", None, &["--invert"]),
            form("png-ink", Some(by_name), &["--invert"]),
        ]
    }
}

/// Which of the digits a name, or a row number, stands for.
pub fn number_in(name: &str) -> usize {
    Path::new(name).file_stem().unwrap().to_str().unwrap().parse().unwrap()
}
