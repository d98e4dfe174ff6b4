//! What `volley plan` shows.

use super::{Code, Plan};
use crate::memory::Bytes;
use crate::program::LayerLine;
use crate::time::Seconds;
use crate::{Schedule, Shape, Stage};
use he_core::SECURE_MODULUS_BITS;
use serde::Serialize;

/// Up to so many stages are listed by name.
const STAGES_LISTED: usize = 4;

/// A plan's layers, levels, security and sizes: text by `Display`, JSON by `Serialize`.
#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    schedule: Schedule,
    public_weights: bool,
    input: Shape,
    input_range: [f32; 2],
    layers: Vec<Layer>,
    stages: Vec<Stage>,
    batch_size: usize,
    row_width: usize,
    ring_dimension: usize,
    security_bits: u32,
    log_qp: u32,
    max_log_qp: u32,
    bootstrap_log_qp: Option<u32>,
    scale_bits: u32,
    depth: usize,
    key_switches_per_batch: usize,
    multiplications_per_batch: usize,
    bootstraps_per_batch: usize,
    cpu_seconds_per_batch: f64,
    decimals: usize,
    score_bound: f64,
    agreement: Option<f64>,
    evaluation_keys: usize,
    key_bytes: u64,
    model_bytes: u64,
    batch_bytes: u64,
    worker_memory_bytes: u64,
}

#[derive(Clone, Debug, Serialize)]
struct Layer {
    #[serde(flatten)]
    line: LayerLine,
    /// That is left after it.
    level: usize,
}

impl Plan {
    /// Its figures, for people and for programs. Memory is that of a worker with one thread.
    pub fn summary(&self) -> Summary {
        let (parameters, chain, program) = (self.parameters(), self.chain(), self.program());
        let allowed = SECURE_MODULUS_BITS.into_iter().find(|(ring, _)| *ring == chain.slots());
        let (lines, key_switches, plain_weights) = match self.code() {
            Code::Compiled(compiled) => {
                let design = &compiled.design;
                let plain: usize = design.public_counts().iter().flatten().sum();
                (design.lines(chain.depth()), program.usage.key_switches(), plain)
            }
            Code::Version1(translation) => {
                let lines = translation.circuit.layers().into_iter().scan(
                    program.depth(),
                    |level, line| {
                        *level = level.saturating_sub(line.levels);
                        Some((line, *level))
                    },
                );
                (lines.collect(), translation.key_switches, 0)
            }
        };
        let [bootstrap_keys, bootstrap_bytes] =
            self.bootstrap().map_or([0; 2], |it| [it.key_count(), it.stored_key_bytes()]);
        let encrypted: usize =
            self.stored_model().iter().map(|(_, it)| chain.stored_bytes(it.level)).sum();
        Summary {
            schedule: self.schedule(),
            public_weights: self.has_public_weights(),
            input: self.input(),
            input_range: self.input_range(),
            layers: lines.into_iter().map(|(line, level)| Layer { line, level }).collect(),
            stages: self.stages(),
            batch_size: self.batch_size(),
            row_width: self.row_width(),
            ring_dimension: chain.slots(),
            security_bits: 128,
            log_qp: parameters.log_qp(),
            max_log_qp: allowed.map_or(0, |(_, bits)| bits),
            bootstrap_log_qp: self.bootstrap().map(|it| it.log_qp()),
            scale_bits: chain.scale().log2().round() as u32,
            depth: program.depth(),
            key_switches_per_batch: key_switches,
            multiplications_per_batch: program.usage.multiplications,
            bootstraps_per_batch: program.bootstraps(),
            cpu_seconds_per_batch: self.batch_seconds(),
            decimals: self.decimals(),
            score_bound: self.precision().score_bound,
            agreement: self.agreement(),
            evaluation_keys: parameters.key_count() + bootstrap_keys,
            key_bytes: (parameters.stored_key_bytes()
                + bootstrap_bytes
                + chain.stored_bytes(chain.depth()) / 2) as u64,
            model_bytes: (encrypted + plain_weights * size_of::<f64>()) as u64,
            batch_bytes: (program.inputs.len() * chain.stored_bytes(program.top())) as u64,
            worker_memory_bytes: self.worker_memory(1),
        }
    }
}

impl std::fmt::Display for Summary {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        writeln!(f, "{:<32}{:<12}Level", "Layer", "Output")?;
        writeln!(f, "{:<32}{:<12}{}", "input", self.input.to_string(), self.depth)?;
        for Layer { line, level } in &self.layers {
            writeln!(f, "{:<32}{:<12}{level}", line.layer, line.output.to_string())?;
        }
        let Self { schedule, batch_size, row_width, ring_dimension, log_qp, max_log_qp, .. } = self;
        let Self { depth, scale_bits, security_bits, decimals, score_bound, .. } = self;
        let [low, high] = self.input_range;
        let tasks = match self.stages.len() {
            ..=STAGES_LISTED => self
                .stages
                .iter()
                .map(|it| format!("{} {}", it.tasks, it.name))
                .collect::<Vec<_>>()
                .join(", "),
            stages => format!(
                "{} in {stages} stages",
                self.stages.iter().map(|it| it.tasks).sum::<usize>()
            ),
        };
        let bootstraps = match self.bootstraps_per_batch {
            0 => String::new(),
            count => format!("{count} bootstraps, "),
        };
        let bound = if *score_bound < 1.0 {
            format!("{score_bound:.0e}")
        } else {
            format!("{score_bound:.0}")
        };
        let [keys, model, batch, memory] =
            [self.key_bytes, self.model_bytes, self.batch_bytes, self.worker_memory_bytes]
                .map(Bytes);
        write!(
            f,
            "\nSchedule   {schedule}: depth {depth}, {bootstraps}{} key switches and {} products a batch\n\
             Batch      {batch_size} images in rows of {row_width} slots; tasks: {tasks}\n\
             Security   {security_bits}-bit: ring dimension {ring_dimension}, modulus of {log_qp} \
             bits ({max_log_qp} allowed)\n",
            self.key_switches_per_batch, self.multiplications_per_batch,
        )?;
        if let Some(bits) = self.bootstrap_log_qp {
            let (ring, allowed) = SECURE_MODULUS_BITS[SECURE_MODULUS_BITS.len() - 1];
            writeln!(
                f,
                "           bootstraps in dimension {ring}, modulus of {bits} bits ({allowed} allowed)"
            )?;
        }
        if self.public_weights {
            writeln!(f, "Weights    public: the workers can read them. The images stay encrypted")?;
        }
        writeln!(
            f,
            "Precision  scale 2^{scale_bits}; scores to {decimals} decimals and up to {bound}, for pixels from {low} to {high}"
        )?;
        if let Some(share) = self.agreement {
            writeln!(
                f,
                "Agreement  {:.1}% with the original network, on calibration images held out of the fit",
                100.0 * share
            )?;
        }
        write!(
            f,
            "Sizes      public keys {keys}, encrypted model {model}, a batch {batch}\n\
             Time       about {} of CPU time a batch\n\
             Memory     about {memory} for a worker with one thread",
            Seconds(self.cpu_seconds_per_batch),
        )
    }
}
