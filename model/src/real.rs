//! The two precisions of plain evaluation: single for calibration, double for scores.

pub(crate) trait Real: ndarray::NdFloat + Into<f64> + From<f32> {
    fn of(value: f64) -> Self;

    fn all_of(values: &[f64]) -> Vec<Self> {
        values.iter().map(|&value| Self::of(value)).collect()
    }
}

impl Real for f32 {
    #[inline]
    fn of(value: f64) -> Self {
        value as f32
    }
}

impl Real for f64 {
    #[inline]
    fn of(value: f64) -> Self {
        value
    }
}
