use super::*;

fn read(bytes: impl AsRef<[u8]>) -> Result<Classes> {
    let mut classes = Classes::new(3);
    classes.read_names(&Input::in_memory("names", bytes.as_ref().into())).map(|()| classes)
}

#[test]
fn names_are_read_as_people_save_them() {
    let plain = "Bär\nAnkle boot\ntench, Tinca";
    let utf16 = format!("\u{feff}{plain}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin = plain.chars().map(|c| c as u8).collect();
    let texts = [
        plain,
        "\u{feff}Bär\r\n\r\n  Ankle boot \r\n\"tench, Tinca\"\r\n\r\n",
        "# the classes\rBär;;\rAnkle boot;;\rtench, Tinca;;\r;;",
        "Class name\nBär\nAnkle boot\ntench, Tinca",
        "sep=;\nid;name\n2;tench, Tinca\n0;Bär\n1;Ankle boot",
        "Our classes\n\nName,Seen,ID\nAnkle boot,often,1.0\nBär,,0.0\n\"tench, Tinca\",once,2.0",
        "1. Bär\n2. Ankle boot\n3. tench, Tinca",
        "0: 'Bär',\n1: 'Ankle boot',\n2: 'tench, Tinca'",
        "Ankle boot,1\nBär,0\n\"tench, Tinca\",2",
        r#"["Bär", "Ankle boot", "tench, Tinca"]"#,
        r#"{"2": "tench, Tinca", "0": "Bär", "1": "Ankle boot"}"#,
        r#"{"tench, Tinca": 2, "Bär": 0, "Ankle boot": 1}"#,
    ];
    for bytes in texts.map(Vec::from).into_iter().chain([utf16, latin]) {
        let classes = read(&bytes).unwrap_or_else(|error| panic!("{error:#}"));
        let expected = ["Bär", "Ankle boot", "tench, Tinca"];
        assert_eq!(classes.names().unwrap(), expected, "{}", bytes.escape_ascii());
    }
    assert_eq!(read("a, b, c").unwrap().names().unwrap(), ["a", "b", "c"]);
    let counted = ["2 wheels", "4 wheels", "6 wheels"];
    assert_eq!(read(counted.join("\n")).unwrap().names().unwrap(), counted);
}

#[test]
fn a_name_is_found_in_any_case_unless_it_is_shared() {
    let classes = read("crane\nAnkle boot\nCrane").unwrap();
    let naming = classes.namings().next().unwrap();
    assert_eq!(["ANKLE_BOOT", "crane", "boot"].map(|it| naming.find(it)), [Some(1), None, None]);
    assert!(read("a\nb\nBär").unwrap().is_name("BA\u{308}R"));
}

#[test]
fn a_faulty_list_is_refused_with_its_cause() {
    for (text, expected) in [
        ("", "it has no names"),
        ("a\nb", "2 names, from \"a\" to \"b\", but the model has 3 classes"),
        ("label\na\nb", "2 names"),
        ("My animals\na\nb\nc", "4 names, from \"My animals\""),
        ("0,a\n1,b\n1,c", "\"c\" has the number 1, where 2 is due"),
        ("[[1], [2], [3]]", "no list of names"),
        ("\u{93}NUMPY\u{1}\0", "not text"),
    ] {
        let message = format!("{:#}", read(text).err().unwrap());
        assert!(message.contains("names") && message.contains(expected), "{message}");
    }
}
