//! The plan as JSON, under a fingerprint that keys and ciphertexts refer to.

use super::{Checked, Code, Plan};
use crate::compile::{Compiled, Design};
use crate::envelope::{VERSION, hex};
use crate::memory::Footprint;
use crate::probes::MOST_DECIMALS;
use crate::version1::{Circuit, Translation};
use crate::{Error, InputHints, OutputFunction, Result};
use he_core::{BootstrapParameters, Parameters};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::sync::Arc;
use volley_model::{Epilogue, Recipe};

const FORMAT: &str = "volley plan";

/// What the planner decided. All else derives from it.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Choices {
    #[serde(flatten)]
    pub form: Form,
    pub parameters: Parameters,
    pub output_function: OutputFunction,
    pub input_range: [f32; 2],
    /// Version 1 has none.
    pub input_hints: Option<InputHints>,
    /// A score beyond this counts as an overflow.
    pub score_bound: f64,
    pub decimals: i32,
    /// What the model loses on the synthetic probes, to compare a retrained one with.
    pub probe_error: f64,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Form {
    Network(Box<Network>),
    /// The only form of version 1.
    Circuit(Box<Circuit>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Network {
    pub design: Design,
    /// How the model's provider comes from the model to the design's weights.
    pub recipe: Recipe,
    pub epilogue: Epilogue,
    pub bootstrap: Option<BootstrapParameters>,
    pub known_within: f64,
    pub agreement: Option<f64>,
}

impl Choices {
    pub fn network(&self) -> Option<&Network> {
        match &self.form {
            Form::Network(network) => Some(network),
            Form::Circuit(_) => None,
        }
    }

    /// Trusts nothing: the choices may have been read from a file.
    fn code(&self) -> Result<Code> {
        self.parameters.validate()?;
        let (chain, contradiction) =
            (self.parameters.chain(), || invalid("its sizes contradict each other"));
        let code = match &self.form {
            _ if self.decimals.saturating_abs() > MOST_DECIMALS => return Err(contradiction()),
            Form::Network(network) => {
                let Network { design, epilogue, bootstrap, .. } = &**network;
                bootstrap.iter().try_for_each(|it| it.validate(chain))?;
                if !design.is_sound()
                    || design.batch.slots() != chain.slots()
                    || epilogue.input() != design.output().shape()
                {
                    return Err(contradiction());
                }
                Compiled::new(design.clone(), chain, bootstrap.as_ref()).map(Code::Compiled)
            }
            Form::Circuit(circuit)
                if circuit.is_sound() && circuit.layout().row_width <= chain.slots() =>
            {
                Translation::new((**circuit).clone(), chain).map(Code::Version1)
            }
            Form::Circuit(_) => return Err(contradiction()),
        };
        let code = code.map_err(invalid)?;
        self.parameters.covers(&code.program().usage).map_err(invalid)?;
        Ok(code)
    }
}

impl Plan {
    /// What `volley plan --out` writes.
    pub fn to_json(&self) -> String {
        self.0.json.clone()
    }

    /// Reads a stored plan. It refuses one that was changed, or that is below 128-bit security.
    pub fn from_json(json: &str) -> Result<Self> {
        let document: Value = serde_json::from_str(json).map_err(invalid)?;
        if document["format"] != FORMAT {
            return Err(invalid("this JSON is something else, such as the summary of --json"));
        }
        match document["version"].as_u64().and_then(|version| u32::try_from(version).ok()) {
            Some(1..=VERSION) => {}
            Some(version) if version > VERSION => return Err(Error::NewerVersion(version)),
            _ => return Err(invalid("it has no version")),
        }
        let fingerprint = fingerprint(&document["plan"]);
        if document["fingerprint"] != hex(&fingerprint) {
            return Err(invalid("it was edited or damaged, so its fingerprint does not match"));
        }
        let choices = Choices::deserialize(&document["plan"]).map_err(invalid)?;
        let (code, network) = (choices.code()?, choices.network());
        let bootstrap = network.and_then(|it| it.bootstrap.as_ref());
        let footprint =
            Footprint::new(code.program(), &choices.parameters, bootstrap, network.is_some());
        Ok(Self(Arc::new(Checked { choices, code, footprint, json: json.into(), fingerprint })))
    }

    /// Goes through the stored form, so that a plan in use is one that can be read again.
    pub(super) fn from_choices(choices: &Choices) -> Result<Self> {
        let plan = serde_json::to_value(choices).map_err(invalid)?;
        let fingerprint = hex(&fingerprint(&plan));
        let document =
            json!({"format": FORMAT, "version": VERSION, "fingerprint": fingerprint, "plan": plan});
        Self::from_json(&format!("{document}\n"))
    }
}

/// Of the values alone: white space and the order of keys do not count.
fn fingerprint(plan: &Value) -> [u8; 16] {
    let mut plan = plan.clone();
    plan.sort_all_objects();
    let hash = blake3::hash(plan.to_string().as_bytes());
    std::array::from_fn(|index| hash.as_bytes()[index])
}

fn invalid(cause: impl ToString) -> Error {
    Error::InvalidPlan(cause.to_string())
}
