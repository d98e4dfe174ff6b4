//! One node's inputs and attributes, each checked as it is read.

use super::flow::Flow;
use super::proto::{AttributeProto, NodeProto, TensorProto, attribute_type};
use super::tensor::{Tensor, resolve};
use crate::graph::Origin;
use crate::import::error::printable;
use crate::limits::{Budget, MAX_AXES};
use std::rc::Rc;

#[derive(Clone)]
pub(super) enum Value {
    Constant(Rc<Tensor>),
    Flow(Flow),
    /// The output of a node that was refused.
    Unknown,
}

impl From<Tensor> for Value {
    fn from(tensor: Tensor) -> Self {
        Self::Constant(Rc::new(tensor))
    }
}

impl From<Flow> for Value {
    fn from(flow: Flow) -> Self {
        Self::Flow(flow)
    }
}

impl From<f64> for Value {
    fn from(number: f64) -> Self {
        Tensor::scalar(number).into()
    }
}

impl Value {
    pub fn dims(&self) -> Traced<&[usize]> {
        match self {
            Self::Constant(tensor) => Ok(&tensor.dims),
            Self::Flow(flow) => Ok(&flow.dims),
            Self::Unknown => Err(Refusal::Upstream),
        }
    }

    pub fn data_type(&self) -> Traced<i32> {
        match self {
            Self::Constant(tensor) => Ok(tensor.data_type),
            Self::Flow(flow) => Ok(flow.data_type),
            Self::Unknown => Err(Refusal::Upstream),
        }
    }
}

pub(super) enum Refusal {
    /// The cause and the cure.
    Because(String),
    /// An earlier node is at fault, and has been reported.
    Upstream,
}

impl<T: Into<String>> From<T> for Refusal {
    fn from(cause: T) -> Self {
        Self::Because(cause.into())
    }
}

pub(super) type Traced<T> = Result<T, Refusal>;

pub(super) fn malformed(what: impl std::fmt::Display) -> Refusal {
    format!("{what}; export the model again").into()
}

pub(super) struct Node<'a> {
    pub proto: &'a NodeProto,
    pub origin: Origin,
    pub opset: i64,
    /// `None` for an optional input that is left out.
    pub inputs: Vec<Option<Value>>,
    pub budget: &'a Budget,
}

impl Node<'_> {
    pub fn operator(&self) -> &str {
        &self.proto.op_type
    }

    pub fn has_input(&self, index: usize) -> bool {
        matches!(self.inputs.get(index), Some(Some(_)))
    }

    pub fn input(&self, index: usize) -> Traced<&Value> {
        let value = self.inputs.get(index).and_then(Option::as_ref);
        value.ok_or_else(|| malformed(format!("its input {} is missing", index + 1)))
    }

    pub fn constant(&self, index: usize) -> Traced<&Tensor> {
        match self.input(index)? {
            Value::Constant(tensor) => Ok(tensor),
            Value::Flow(_) => Err(format!(
                "its input {} depends on the image, where only a constant is supported; build \
                 the network without attention, and with fixed weights and indices",
                index + 1
            )
            .into()),
            Value::Unknown => Err(Refusal::Upstream),
        }
    }

    /// An optional input that may also be an empty tensor.
    pub fn numbers(&self, index: usize) -> Traced<Option<&[f64]>> {
        let tensor = self.has_input(index).then(|| self.constant(index)).transpose()?;
        Ok(tensor.map(|tensor| &tensor.values[..]).filter(|values| !values.is_empty()))
    }

    /// The first input, for an operator that only a layer uses.
    pub fn flow(&self) -> Traced<&Flow> {
        match self.input(0)? {
            Value::Flow(flow) => Ok(flow),
            Value::Constant(_) => Err("its first input does not depend on the image; apply \
                                       layers to the image, and fold constants when exporting"
                .into()),
            Value::Unknown => Err(Refusal::Upstream),
        }
    }

    fn attribute(&self, name: &str, kind: i32) -> Traced<Option<&AttributeProto>> {
        match self.proto.attribute.iter().find(|attribute| attribute.name == name) {
            Some(found) if found.r#type != kind => {
                Err(malformed(format!("its attribute `{name}` has the wrong type")))
            }
            found => Ok(found),
        }
    }

    pub fn int(&self, name: &str) -> Traced<Option<i64>> {
        Ok(self.attribute(name, attribute_type::INT)?.map(|found| found.i.unwrap_or_default()))
    }

    pub fn flag(&self, name: &str) -> Traced<bool> {
        Ok(self.int(name)?.is_some_and(|value| value != 0))
    }

    pub fn float(&self, name: &str) -> Traced<Option<f64>> {
        let found = self.attribute(name, attribute_type::FLOAT)?;
        Ok(found.map(|found| found.f.unwrap_or_default().into()))
    }

    pub fn text(&self, name: &str) -> Traced<Option<String>> {
        let found = self.attribute(name, attribute_type::STRING)?;
        let bytes = found.map(|found| found.s.as_deref().unwrap_or_default());
        Ok(bytes.map(|bytes| printable(&String::from_utf8_lossy(bytes))))
    }

    pub fn ints(&self, name: &str) -> Traced<Option<&[i64]>> {
        Ok(self.attribute(name, attribute_type::INTS)?.map(|found| &found.ints[..]))
    }

    pub fn floats(&self, name: &str) -> Traced<Option<&[f32]>> {
        Ok(self.attribute(name, attribute_type::FLOATS)?.map(|found| &found.floats[..]))
    }

    /// A list of floats that must be there, in double precision.
    pub fn weights(&self, name: &str) -> Traced<Vec<f64>> {
        let floats = self.floats(name)?.ok_or_else(|| malformed(format!("it has no `{name}`")))?;
        self.budget.spend(&[floats.len()])?;
        Ok(floats.iter().map(|&value| value.into()).collect())
    }

    pub fn tensor(&self, name: &str) -> Traced<Option<&TensorProto>> {
        Ok(self.attribute(name, attribute_type::TENSOR)?.and_then(|found| found.t.as_deref()))
    }

    /// A short list of integers: an input in new operator sets, and an attribute in old ones.
    pub fn list(&self, index: usize, name: &str) -> Traced<Option<Vec<i64>>> {
        const LONGEST: usize = 2 * MAX_AXES;
        let list: Option<Vec<_>> = if self.has_input(index) {
            Some(self.constant(index)?.values.iter().take(LONGEST + 1).map(|&v| v as i64).collect())
        } else {
            self.ints(name)?.map(|list| list.iter().take(LONGEST + 1).copied().collect())
        };
        if list.as_ref().is_some_and(|list| list.len() > LONGEST) {
            return Err(malformed(format!("its `{name}` is too long")));
        }
        Ok(list)
    }

    pub fn required_list(&self, index: usize, name: &str) -> Traced<Vec<i64>> {
        self.list(index, name)?.ok_or_else(|| malformed(format!("it has no `{name}`")))
    }

    /// The distinct axes, among `rank`, that its `axes` name.
    pub fn axes(&self, index: usize, rank: usize) -> Traced<Option<Vec<usize>>> {
        self.list(index, "axes")?.map(|axes| distinct_axes(&axes, rank)).transpose()
    }
}

pub(super) fn distinct_axes(listed: &[i64], rank: usize) -> Traced<Vec<usize>> {
    let mut axes = Vec::new();
    for &axis in listed {
        let axis = resolve(axis, rank)?;
        if axes.contains(&axis) {
            return Err(malformed(format!("it names the axis {axis} twice")));
        }
        axes.push(axis);
    }
    Ok(axes)
}
