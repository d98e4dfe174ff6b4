//! The pieces that the report's sections share.

/// Makes any text safe inside an element or a quoted attribute.
pub(super) fn escape(text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    text.replace('"', "&quot;").replace('\'', "&#39;")
}

/// All three arguments are HTML.
pub(super) fn section(title: &str, explanation: &str, body: &str) -> String {
    format!("<section><h2>{title}</h2><p>{explanation}</p>{body}</section>\n")
}

/// A row of a bar chart. `name` and `figure` are HTML.
pub(super) struct Bar {
    pub(super) name: String,
    pub(super) length: f64,
    pub(super) figure: String,
}

impl Bar {
    pub(super) fn count(name: String, count: usize) -> Self {
        Self { name, length: count as f64, figure: grouped(count) }
    }
}

pub(super) fn bar_chart(bars: &[Bar]) -> String {
    let longest = bars.iter().map(|bar| bar.length).fold(f64::MIN_POSITIVE, f64::max);
    let row = |Bar { name, length, figure }: &Bar| {
        // A short bar must not look like none.
        let width = if *length > 0.0 { (100.0 * length / longest).max(0.5) } else { 0.0 };
        format!(
            "<tr><th>{name}</th><td class=\"bar\"><i style=\"width:{width:.1}%\"></i></td>\
             <td>{figure}</td></tr>"
        )
    };
    format!("<table class=\"bars\">{}</table>", bars.iter().map(row).collect::<String>())
}

/// `12,345`.
pub(super) fn grouped(count: usize) -> String {
    indicatif::HumanCount(count as u64).to_string()
}

/// Rounds down, so that 100% means all.
pub(super) fn percent(part: usize, whole: usize) -> String {
    match (10_000 * part as u64).checked_div(whole as u64) {
        None => "&ndash;".to_owned(),
        Some(10_000) => "100%".to_owned(),
        Some(hundredths) => format!("{}.{:02}%", hundredths / 100, hundredths % 100),
    }
}

/// At most two significant digits.
pub(super) fn small_number(value: f64) -> String {
    digits(value, 2)
}

pub(super) fn digits(value: f64, significant: usize) -> String {
    let scientific = format!("{value:.*e}", significant - 1);
    match scientific.parse::<f64>() {
        Ok(rounded) if matches!(rounded.abs(), 0.0 | 1e-6..1e6) => rounded.to_string(),
        _ => scientific,
    }
}

pub(super) fn duration(seconds: f64) -> String {
    match seconds {
        ..1.0 => format!("{:.0} ms", seconds * 1e3),
        ..600.0 => format!("{seconds:.1} s"),
        ..36_000.0 => format!("{:.1} min", seconds / 60.0),
        _ => format!("{:.1} h", seconds / 3600.0),
    }
}
