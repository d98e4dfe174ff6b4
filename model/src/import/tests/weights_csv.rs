//! The paper's weights format, on a small network of the same kind.

use super::*;

/// Two kernels of 27x27, which pick out a pixel each, then two neurons and two scores.
pub(super) fn sample() -> String {
    let mut kernels = vec!["0"; 27 * 27 * 2];
    (kernels[0], kernels[3]) = ("1", "0.5");
    let hidden = "1,0,0,0,0,0,0,1,0,0,0,0,0,0,0,0";
    format!(
        "{}\n0.25,0\n0\n0\n1\n0\n{hidden}\n0,1\n0.5\n1\n0\n1\n1,2,3,4\n0,-0.5\n",
        kernels.join(",")
    )
}

fn load(content: impl AsRef<[u8]>) -> Result<Model, crate::ImportError> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("weights.csv");
    std::fs::write(&path, content).unwrap();
    Model::load(&path)
}

#[test]
fn every_way_of_saving_gives_the_same_scores() {
    let text = sample();
    let utf16 =
        |text: &str| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let mut image = [0.0; 784];
    (image[0], image[2]) = (0.75, 2.0);
    // The neurons get 1 and 2, and the second cubic makes 2.5 and 10.5 of them.
    for content in [
        text.clone().into_bytes(),
        format!("\u{feff}{}", text.replace('\n', ",,,\r\n")).into_bytes(),
        format!("Weights\n\n{}", text.replace(',', ";").replace('.', ",")).into_bytes(),
        utf16(&text.replace(',', "\t")),
    ] {
        assert_eq!(load(content).unwrap().scores(&image), [34.0, 46.5]);
    }
}

#[test]
fn faults_name_their_row() {
    let text = sample();
    assert_refused(load(text.replace("1,2,3,4", "1,2,3")), &["weights.csv", "row 13", "holds 3"]);
    assert_refused(load(text.replace("1,2,3,4", "1,NaN,3,4")), &["row 13, column 2"]);
    assert_refused(load(text.replace("\n0.5\n", "\n0.5,1\n")), &["row 9", "coefficient"]);
    assert_refused(load(text.replace("\n0.5\n", "\n")), &["13 rows"]);
    assert_refused(load(text + "1\n"), &["more than 14 rows"]);
}
