use volley_network::Shape;

use super::*;

fn answers_of(scores: Scores, labels: Option<Labels>) -> Answers {
    let outputs = scores.iter().flatten().next().unwrap().len();
    let shape = Shape { channels: 1, height: 1, width: 1 };
    let model = Signature::new(shape, outputs, OutputFunction::Identity);
    let batching = Batching { images: scores.len(), batch_size: scores.len() };
    let mut answers = Answers::new(&model, batching, None, labels);
    answers.add(0, scores, None).unwrap();
    answers
}

fn written(answers: &Answers, name: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    answers.write(&folder.path().join(name)).unwrap();
    std::fs::read_to_string(folder.path().join(name)).unwrap()
}

#[test]
fn ties_go_to_the_first_class_and_a_lone_score_by_its_sign() {
    assert_eq!(class_of(&[-1.0, 2.0, 2.0]), 1);
    assert_eq!([class_of(&[-0.1]), class_of(&[0.1])], [0, 1]);
}

#[test]
fn an_image_without_an_answer_keeps_its_row() {
    let mut answers = answers_of(vec![Some(vec![-1.5, 2.0]), None, Some(vec![0.125, 0.0])], None);
    let csv = "image,prediction,score_0,score_1\n0,1,-1.5,2\n1,,,\n2,0,0.125,0\n";
    assert_eq!(written(&answers, "out.csv"), csv);

    answers.class_names = Some(vec!["-1".into(), "a cat".into()]);
    let csv = "image,prediction,score_0,score_1,class_name\n\
               0,1,-1.5,2,\"a cat\"\n1,,,,\n2,0,0.125,0,-1\n";
    assert_eq!(written(&answers, "out.csv"), csv);
    let json: serde_json::Value = serde_json::from_str(&written(&answers, "out.JSON")).unwrap();
    let expected = serde_json::json!([
        {"image": 0, "prediction": 1, "class_name": "a cat", "scores": [-1.5, 2.0]},
        {"image": 1, "prediction": null, "class_name": null, "scores": null},
        {"image": 2, "prediction": 0, "class_name": "-1", "scores": [0.125, 0.0]},
    ]);
    assert_eq!(json, expected);
}

#[test]
fn every_image_without_an_answer_is_named() {
    let scores = [0, 1, 0, 0, 0, 1, 0].map(|is_given| (is_given == 1).then(|| vec![0.0, 1.0]));
    let mut answers = answers_of(scores.into(), None);
    let message = answers.check().unwrap_err().to_string();
    assert!(message.contains("5 of 7 images: image 0, images 2 to 4, image 6 ("), "{message}");
    answers.names = Some("abcdefg".chars().map(String::from).collect());
    let message = answers.check().unwrap_err().to_string();
    assert!(message.contains(r#"image "a", images "c" to "e", image "g"."#), "{message}");
}

#[test]
fn names_stay_text() {
    let cases = [
        ("7/a-1.png", "7/a-1.png"),
        ("=SUM(A1).png", "'=SUM(A1).png"),
        ("\t@x.png", "'\t@x.png"),
        ("-1,\"2\"\n.png", "'-1,\"2\"\n.png"),
        ("a;=1.png", "a;=1.png"),
    ];
    let mut answers = answers_of(vec![Some(vec![1.0]); cases.len()], None);
    answers.names = Some(cases.map(|(name, _)| name.to_owned()).into());
    let text = written(&answers, "out.csv");
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    let cells: Vec<String> = reader.records().map(|row| row.unwrap()[0].to_owned()).collect();
    assert_eq!(cells, cases.map(|(_, cell)| cell));
    assert!(text.contains("\"a;=1.png\","), "{text}");
}

#[test]
fn only_an_accuracy_near_chance_gets_a_warning() {
    let warning = |predict: fn(usize) -> usize, label: fn(usize) -> usize| {
        let scores = |image| Some((0..4).map(|c| f64::from(c == predict(image))).collect());
        let labels = Labels::Classes { classes: (0..100).map(label).collect(), folder_names: None };
        answers_of((0..100).map(scores).collect(), Some(labels)).summary().warning
    };
    assert!(warning(|i| i % 4, |i| i / 25).unwrap().contains("near chance (25%)"));
    // Always naming the commonest class is right 90 times, and shows nothing.
    assert!(warning(|_| 0, |i| usize::from(i < 10)).unwrap().contains("90% is near chance (90%)"));
    assert_eq!(warning(|i| if i < 40 { i % 4 } else { 0 }, |i| i % 4), None);
    assert_eq!(warning(|i| usize::from(i < 20), |_| 0), None);
}
