//! A list of numbers that takes a byte each for as long as it can.

pub(super) enum Values {
    Bytes(Vec<u8>),
    Floats(Vec<f32>),
}

impl Default for Values {
    fn default() -> Self {
        Self::Bytes(Vec::new())
    }
}

impl Values {
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Floats(floats) => floats.len(),
        }
    }

    pub(super) fn get(&self, index: usize) -> f32 {
        match self {
            Self::Bytes(bytes) => bytes[index].into(),
            Self::Floats(floats) => floats[index],
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = f32> + Clone {
        (0..self.len()).map(|index| self.get(index))
    }

    /// The lowest and the highest.
    pub(super) fn range(&self) -> (f32, f32) {
        match self {
            Self::Bytes(bytes) => {
                let ends = |(low, high): (u8, u8), &byte: &u8| (low.min(byte), high.max(byte));
                let (low, high) = bytes.iter().fold((u8::MAX, 0), ends);
                (low.into(), high.into())
            }
            Self::Floats(floats) => {
                let ends = |(low, high): (f32, f32), &value| (low.min(value), high.max(value));
                floats.iter().fold((f32::MAX, f32::MIN), ends)
            }
        }
    }

    pub(super) fn push(&mut self, value: f32) {
        match self {
            Self::Bytes(bytes) if f32::from(value as u8) == value => bytes.push(value as u8),
            Self::Bytes(_) => *self = Self::Floats(self.iter().chain([value]).collect()),
            Self::Floats(floats) => floats.push(value),
        }
    }

    pub(super) fn truncate(&mut self, length: usize) {
        fn cut<T>(list: &mut Vec<T>, length: usize) {
            list.truncate(length);
            list.shrink_to_fit();
        }
        match self {
            Self::Bytes(bytes) => cut(bytes, length),
            Self::Floats(floats) => cut(floats, length),
        }
    }
}

impl Extend<f32> for Values {
    fn extend<I: IntoIterator<Item = f32>>(&mut self, values: I) {
        values.into_iter().for_each(|value| self.push(value));
    }
}

impl FromIterator<f32> for Values {
    fn from_iter<I: IntoIterator<Item = f32>>(values: I) -> Self {
        let mut list = Self::default();
        list.extend(values);
        list
    }
}
