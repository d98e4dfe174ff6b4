//! What a model takes and gives, as far as reading its inputs and showing its answers depend on it.

use volley_network::{InputHints, Model, OutputFunction, Plan, Shape};

use crate::classes::Classes;

#[derive(Clone)]
pub struct Signature {
    pub input: Shape,
    /// The factor by which the model's own first steps multiply its input.
    pub rescales: Option<f64>,
    /// The model's file takes a plain vector, whatever shape it then gives it.
    pub takes_vector: bool,
    pub channels_last: bool,
    pub classes: Classes,
    /// As scikit-learn's exports do.
    pub names_its_classes: bool,
    pub function: OutputFunction,
    pub outputs: usize,
}

impl Signature {
    /// For a model of which nothing else is known.
    pub fn new(input: Shape, outputs: usize, function: OutputFunction) -> Self {
        Self {
            input,
            rescales: None,
            takes_vector: input.channels == 1 && input.height == 1,
            channels_last: false,
            // A single score tells two classes apart.
            classes: Classes::new(outputs.max(2)),
            names_its_classes: false,
            function,
            outputs,
        }
    }

    pub fn of_model(model: &Model) -> Self {
        let mut signature = Self::new(model.input(), model.outputs(), model.output_function())
            .with(model.input_hints());
        if let Some(names) = model.classes().filter(|it| it.len() == signature.classes.count()) {
            signature.classes.add_names(names.to_vec());
            signature.names_its_classes = true;
        }
        signature
    }

    pub fn of_plan(plan: &Plan) -> Self {
        Self::new(plan.input(), plan.outputs(), plan.output_function()).with(plan.input_hints())
    }

    fn with(self, InputHints { rescales, is_flat, channels_last }: InputHints) -> Self {
        Self { rescales, takes_vector: self.takes_vector || is_flat, channels_last, ..self }
    }

    /// Whether its input has rows and columns. Otherwise it is a table's row or a signal.
    pub fn takes_pictures(&self) -> bool {
        self.input.height > 1 && !self.takes_vector
    }

    /// One plain output is a value, unless names or labels of 0 and 1 show it to be a logit.
    pub fn may_be_regression(&self) -> bool {
        self.outputs == 1 && self.function == OutputFunction::Identity && !self.classes.are_named()
    }
}
