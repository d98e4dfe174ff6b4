//! Prometheus's text format.

use std::fmt::{Display, Write};

/// A list of metrics. Each is begun once, and its samples follow.
#[derive(Default)]
pub struct Page {
    text: String,
    metric: &'static str,
}

impl Page {
    pub fn counter(&mut self, name: &'static str, help: &str) -> &mut Self {
        self.begin(name, "counter", help)
    }

    pub fn gauge(&mut self, name: &'static str, help: &str) -> &mut Self {
        self.begin(name, "gauge", help)
    }

    pub fn histogram(&mut self, name: &'static str, help: &str) -> &mut Self {
        self.begin(name, "histogram", help)
    }

    pub fn sample(&mut self, labels: &[(&str, &str)], value: impl Display) -> &mut Self {
        self.part("", labels, value)
    }

    /// A histogram's `_bucket`, `_sum` or `_count`.
    pub fn part(
        &mut self,
        suffix: &str,
        labels: &[(&str, &str)],
        value: impl Display,
    ) -> &mut Self {
        let escaped =
            |text: &str| text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
        let labels: Vec<_> =
            labels.iter().map(|(name, text)| format!("{name}=\"{}\"", escaped(text))).collect();
        let labels =
            if labels.is_empty() { String::new() } else { format!("{{{}}}", labels.join(",")) };
        let _ = writeln!(self.text, "{}{suffix}{labels} {value}", self.metric);
        self
    }

    pub fn into_text(self) -> String {
        self.text
    }

    fn begin(&mut self, name: &'static str, kind: &str, help: &str) -> &mut Self {
        let _ = writeln!(self.text, "# HELP {name} {help}\n# TYPE {name} {kind}");
        self.metric = name;
        self
    }
}

#[cfg(test)]
#[test]
fn a_label_cannot_break_out_of_its_quotes() {
    let mut page = Page::default();
    page.gauge("m", "Help.").sample(&[], 1).sample(&[("a", "x\"\\\ny"), ("b", "")], 0.5);
    let expected = "# HELP m Help.\n# TYPE m gauge\nm 1\nm{a=\"x\\\"\\\\\\ny\",b=\"\"} 0.5\n";
    assert_eq!(page.into_text(), expected);
}
