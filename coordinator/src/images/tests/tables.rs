//! Rows and columns of a table that are no images.

use super::*;

fn three_classes(text: &str) -> Result<ImageSet> {
    let mut model = model(features(3), 3);
    model.classes.add_names(["poor", "average", "good"].map(String::from).into());
    load_for(text, &model, &[])
}

#[test]
fn a_row_of_totals_is_no_image() {
    let rows = "name,label,a,b,c\nx,poor,1,2,3\ny,average,4,5,6.5\n";
    for last in ["Total,,5,7,9.5", "MEAN:,1,2.5,3.5,4.75", ",Sum,5,7,9.5", "Grand Total"] {
        assert_eq!(all_of(three_classes(&format!("{rows}{last}"))), [1.0, 2.0, 3.0, 4.0, 5.0, 6.5]);
    }
    let unnamed = three_classes("1,2,3\n4,5,6.5\n5,7,9.5");
    assert_refused(unnamed, "row 3 is the total of the rows above it");
    assert_eq!(three_classes("average,1,2,3\ngood,4,5,6").unwrap().len(), 2);
    assert_eq!(labels_in("file,label\na,1\nb,2\nTotal,3", 2).unwrap(), [1, 2]);
}

#[test]
fn an_empty_cell_is_named() {
    let text = "label,a,b,c\ngood,1,2,\n";
    assert_refused(three_classes(text), "row 2, column 4 (\"c\") is empty");
    assert_refused(three_classes("label,a,b,c\n,1,2,3\n"), "row 2, column 1 is empty");
}

#[test]
fn a_label_beside_features_is_found_or_asked_for() {
    for text in ["5,1.5,3,good\n7,2,4,Poor", "5,1.5,3,2\n7,2,4,0", "a,b,c,kind\n5,1.5,3,2\n7,2,4,0"]
    {
        let set = three_classes(text).unwrap();
        assert_eq!(set.pixels(0..2), [5.0, 1.5, 3.0, 7.0, 2.0, 4.0], "{text}");
        assert_eq!(set.labels().unwrap().classes().unwrap(), [2, 0]);
    }
    let numbered = three_classes("1,5,6,0\n2,5,6,1\n3,5,7,1\n4,5,6,2").unwrap();
    assert!(numbered.pixels(0..1) == [5.0, 6.0, 0.0] && numbered.labels().is_none());
    let rows = "71,5,6,0\n13,5,6,1\n90,5,7,1\n24,5,6,0";
    assert_refused(three_classes(&format!("patient,a,b,smokes\n{rows}")), "`id`");
    let named = three_classes(&format!("Patient ID,a,b,smokes,Notes\n{rows},seen"));
    assert_eq!(all_of(named)[..3], [5.0, 6.0, 0.0]);
    assert_refused(three_classes("1,5,6,0\n0,7,8,2"), "either end could be the label");
    assert_refused(three_classes("1,5,6,oops\n0,7,8,2"), "a word in row 1 and a number in row 2");
}
