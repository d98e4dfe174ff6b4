//! What `volley plan` shows.

use super::{Bytes, Plan};
use crate::circuit::LayerLine;
use crate::{Schedule, Shape, Stage};
use he_core::SECURE_MODULUS_BITS;
use serde::Serialize;

/// A plan's layers, levels, security and sizes: text by `Display`, JSON by `Serialize`.
#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    schedule: Schedule,
    input: Shape,
    input_range: [f32; 2],
    layers: Vec<LayerLine>,
    stages: Vec<Stage>,
    batch_size: usize,
    row_width: usize,
    ring_dimension: usize,
    security_bits: u32,
    log_qp: u32,
    max_log_qp: u32,
    scale_bits: u32,
    depth: usize,
    key_switches_per_batch: usize,
    multiplications_per_batch: usize,
    decimals: usize,
    score_bound: f64,
    evaluation_keys: usize,
    key_bytes: u64,
    model_bytes: u64,
    batch_bytes: u64,
    worker_memory_bytes: u64,
}

impl Plan {
    /// Its figures, for people and for programs. Memory is that of a worker with one thread.
    pub fn summary(&self) -> Summary {
        let (parameters, chain, trace) = (self.parameters(), self.chain(), self.trace());
        let allowed = SECURE_MODULUS_BITS.into_iter().find(|(ring, _)| *ring == chain.slots());
        Summary {
            schedule: self.schedule(),
            input: self.input(),
            input_range: self.input_range(),
            layers: self.circuit().layers(),
            stages: self.stages(),
            batch_size: self.batch_size(),
            row_width: self.layout().row_width,
            ring_dimension: chain.slots(),
            security_bits: 128,
            log_qp: parameters.log_qp(),
            max_log_qp: allowed.map_or(0, |(_, bits)| bits),
            scale_bits: chain.scale().log2().round() as u32,
            depth: trace.depth(),
            key_switches_per_batch: trace.key_switches,
            multiplications_per_batch: trace.multiplications,
            decimals: self.decimals(),
            score_bound: self.score_bound(),
            evaluation_keys: parameters.key_count(),
            key_bytes: (parameters.stored_key_bytes() + chain.stored_bytes(chain.depth()) / 2)
                as u64,
            model_bytes: trace
                .packs
                .iter()
                .map(|pack| chain.stored_bytes(pack.level()) as u64)
                .sum(),
            batch_bytes: (self.input().channels * chain.stored_bytes(trace.top())) as u64,
            worker_memory_bytes: self.worker_memory(1),
        }
    }
}

impl std::fmt::Display for Summary {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut level = self.depth;
        writeln!(f, "{:<32}{:<12}Level", "Layer", "Output")?;
        writeln!(f, "{:<32}{:<12}{level}", "input", self.input.to_string())?;
        for LayerLine { layer, output, levels } in &self.layers {
            level = level.saturating_sub(*levels);
            writeln!(f, "{layer:<32}{:<12}{level}", output.to_string())?;
        }
        let Self { schedule, batch_size, row_width, ring_dimension, log_qp, max_log_qp, .. } = self;
        let Self { depth, scale_bits, security_bits, decimals, score_bound, .. } = self;
        let [low, high] = self.input_range;
        let tasks: Vec<_> =
            self.stages.iter().map(|it| format!("{} {}", it.tasks, it.name)).collect();
        let [keys, model, batch, memory] =
            [self.key_bytes, self.model_bytes, self.batch_bytes, self.worker_memory_bytes]
                .map(Bytes);
        write!(
            f,
            "\nSchedule   {schedule}: depth {depth}, {} key switches and {} products a batch\n\
             Batch      {batch_size} images in rows of {row_width} slots; tasks: {}\n\
             Security   {security_bits}-bit: ring dimension {ring_dimension}, modulus of {log_qp} \
             bits ({max_log_qp} allowed)\n\
             Precision  scale 2^{scale_bits}; scores to {decimals} decimals and up to \
             {score_bound:.0}, for pixels from {low} to {high}\n\
             Sizes      public keys {keys}, encrypted model {model}, a batch {batch}\n\
             Memory     about {memory} for a worker with one thread",
            self.key_switches_per_batch,
            self.multiplications_per_batch,
            tasks.join(", "),
        )
    }
}
