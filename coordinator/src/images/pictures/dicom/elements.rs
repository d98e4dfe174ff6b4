//! Finds the elements of a DICOM file that describe its pixels.
//!
//! All others are stepped over unread, so nothing about a patient can reach a message.

use std::collections::HashMap;

use anyhow::{Context, Result};
use dicom_core::{Tag, VR};
use dicom_dictionary_std::tags;
use dicom_encoding::decode::DecodeFrom;
use dicom_encoding::decode::explicit_be::ExplicitVRBigEndianDecoder;
use dicom_encoding::decode::explicit_le::ExplicitVRLittleEndianDecoder;
use dicom_encoding::decode::implicit_le::StandardImplicitVRLittleEndianDecoder;

pub(super) const DAMAGED: &str = "it is a DICOM file that is cut short or damaged; copy it again";
/// The groups of the file's own header, of the pixels' description, and of the pixels.
const KEPT_GROUPS: [u16; 3] = [0x0002, 0x0028, 0x7fe0];
const ITEM: Tag = Tag(0xfffe, 0xe000);
const DELIMITERS: [Tag; 2] = [Tag(0xfffe, 0xe00d), Tag(0xfffe, 0xe0dd)];
/// Where enhanced DICOM keeps the rescaling.
const RESCALING_SEQUENCES: [Tag; 3] = [
    tags::SHARED_FUNCTIONAL_GROUPS_SEQUENCE,
    tags::PER_FRAME_FUNCTIONAL_GROUPS_SEQUENCE,
    tags::PIXEL_VALUE_TRANSFORMATION_SEQUENCE,
];
const MAX_DEPTH: usize = 64;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Encoding {
    Implicit,
    Explicit,
    BigEndian,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Top,
    Rescaling,
    Pixels,
    Elsewhere,
}

pub(super) struct Elements<'a> {
    values: HashMap<Tag, (VR, &'a [u8])>,
    /// Of compressed pixels. The first is a table of offsets.
    pub(super) fragments: Vec<&'a [u8]>,
    pub(super) is_big_endian: bool,
}

impl<'a> Elements<'a> {
    /// Takes the file's own header off the front of `bytes`.
    pub(super) fn of_header(bytes: &mut &'a [u8]) -> Result<Self> {
        let mut elements = Self::new(Encoding::Explicit);
        while bytes.starts_with(&[2, 0]) {
            elements.read_one(bytes, Encoding::Explicit, Place::Top, 0).context(DAMAGED)?;
        }
        Ok(elements)
    }

    pub(super) fn of_data_set(mut bytes: &'a [u8], encoding: Encoding) -> Result<Self> {
        let mut elements = Self::new(encoding);
        // Only padding and signatures follow the pixels.
        while !bytes.is_empty() && !elements.has(tags::PIXEL_DATA) {
            elements.read_one(&mut bytes, encoding, Place::Top, 0).context(DAMAGED)?;
        }
        Ok(elements)
    }

    fn new(encoding: Encoding) -> Self {
        let is_big_endian = encoding == Encoding::BigEndian;
        Self { values: HashMap::new(), fragments: Vec::new(), is_big_endian }
    }

    /// Returns its tag.
    fn read_one(
        &mut self,
        bytes: &mut &'a [u8],
        encoding: Encoding,
        place: Place,
        depth: usize,
    ) -> Option<Tag> {
        let decoded = match encoding {
            Encoding::Implicit => {
                StandardImplicitVRLittleEndianDecoder::default().decode_header(bytes)
            }
            Encoding::Explicit => ExplicitVRLittleEndianDecoder::default().decode_header(bytes),
            Encoding::BigEndian => ExplicitVRBigEndianDecoder::default().decode_header(bytes),
        };
        let (header, _) = decoded.ok().filter(|_| depth < MAX_DEPTH)?;
        let tag = header.tag;
        let inside = match place {
            Place::Top if tag == tags::PIXEL_DATA => Place::Pixels,
            Place::Top | Place::Rescaling if RESCALING_SEQUENCES.contains(&tag) => Place::Rescaling,
            Place::Rescaling if tag == ITEM => Place::Rescaling,
            _ => Place::Elsewhere,
        };
        // A sequence that its writer did not know keeps the encoding that it came in.
        let is_unknown = header.vr == VR::UN && tag != ITEM;
        let encoding = if is_unknown { Encoding::Implicit } else { encoding };
        let value = match header.len.get() {
            Some(length) => bytes.split_off(..length as usize)?,
            None => {
                while !DELIMITERS.contains(&self.read_one(bytes, encoding, inside, depth + 1)?) {}
                &[]
            }
        };
        let mut content = if inside == Place::Rescaling { value } else { &[] };
        while !content.is_empty() {
            self.read_one(&mut content, encoding, inside, depth + 1)?;
        }
        let is_kept = match place {
            Place::Top => KEPT_GROUPS.contains(&tag.group()),
            Place::Rescaling => [tags::RESCALE_SLOPE, tags::RESCALE_INTERCEPT].contains(&tag),
            Place::Pixels | Place::Elsewhere => false,
        };
        if is_kept {
            self.values.insert(tag, (header.vr, value));
        } else if place == Place::Pixels && tag == ITEM {
            self.fragments.push(value);
        }
        Some(tag)
    }

    pub(super) fn has(&self, tag: Tag) -> bool {
        self.values.contains_key(&tag)
    }

    pub(super) fn value(&self, tag: Tag) -> Option<(VR, &'a [u8])> {
        self.values.get(&tag).copied()
    }

    pub(super) fn text(&self, tag: Tag) -> Option<&'a str> {
        let text = str::from_utf8(self.value(tag)?.1).unwrap_or("?").trim_matches([' ', '\0']);
        (!text.is_empty()).then_some(text)
    }

    pub(super) fn short(&self, tag: Tag) -> Option<usize> {
        let bytes = self.value(tag)?.1.try_into().ok()?;
        let read = if self.is_big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
        Some(read(bytes).into())
    }

    /// A number that is written as text. One that is there must be readable.
    pub(super) fn decimal(&self, tag: Tag, default: f64) -> Result<f64> {
        let number = self.text(tag).map_or(Some(default), |text| text.parse().ok());
        number.filter(|number| number.is_finite()).context(DAMAGED)
    }
}
