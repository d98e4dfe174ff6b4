//! The plan as JSON, under a fingerprint that keys and ciphertexts refer to.

use super::{Checked, Choices, Plan, Trace};
use crate::envelope::{VERSION, hex};
use crate::{Error, Result};
use serde_json::{Value, json};
use std::sync::Arc;

const FORMAT: &str = "volley plan";
const MOST_DECIMALS: u32 = 12;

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
            Some(VERSION) => {}
            Some(version) if version > VERSION => return Err(Error::NewerVersion(version)),
            _ => return Err(invalid("it has no version")),
        }
        let fingerprint = fingerprint(&document["plan"]);
        if document["fingerprint"] != hex(&fingerprint) {
            return Err(invalid("it was edited or damaged, so its fingerprint does not match"));
        }
        let choices: Choices =
            serde::Deserialize::deserialize(&document["plan"]).map_err(invalid)?;
        choices.parameters.validate()?;
        let chain = choices.parameters.chain();
        if !choices.circuit.is_sound()
            || choices.circuit.layout().row_width > chain.slots()
            || choices.decimals > MOST_DECIMALS
        {
            return Err(invalid("its sizes contradict each other"));
        }
        let trace = Trace::new(&choices.circuit, chain).map_err(invalid)?;
        choices.parameters.covers(&trace.usage).map_err(invalid)?;
        Ok(Self(Arc::new(Checked { choices, trace, json: json.into(), fingerprint })))
    }

    /// Goes through the stored form, so that a plan in use is one that can be read again.
    pub(super) fn from_choices(choices: &Choices) -> Result<Self> {
        let plan = serde_json::to_value(choices).map_err(invalid)?;
        let fingerprint = hex(&fingerprint(&plan));
        let document =
            json!({"format": FORMAT, "version": VERSION, "fingerprint": fingerprint, "plan": plan});
        Self::from_json(&format!("{document:#}\n"))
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
