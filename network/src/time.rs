//! A duration as people say it.

pub(crate) struct Seconds(pub f64);

impl std::fmt::Display for Seconds {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.0 {
            seconds @ ..1.0 => write!(f, "{seconds:.2} s"),
            seconds @ ..10.0 => write!(f, "{seconds:.1} s"),
            seconds @ ..120.0 => write!(f, "{seconds:.0} s"),
            seconds @ ..7200.0 => write!(f, "{:.0} min", seconds / 60.0),
            seconds => write!(f, "{:.1} h", seconds / 3600.0),
        }
    }
}
