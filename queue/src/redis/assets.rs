//! What belongs to a job as a whole: its assets, which workers need, and its note.

use super::jobs::FindReply;
use super::storage::Folder;
use super::{NO_ARGUMENTS, RedisBroker, invocation, scripts};
use crate::blobs::{BlobRef, Fill};
use crate::{Error, Job, Result};
use std::io::{self, Read, Write};

/// Writes an asset, such as a file of many gigabytes, which then never sits in memory whole. After
/// a restart of Redis it may be called again, and must then start over.
pub type AssetWriter<'a> = &'a (dyn Fn(&mut dyn Write) -> io::Result<()> + Sync);

/// Something that a worker needs for any task of a job.
#[derive(Clone, Debug)]
pub struct Asset(BlobRef);

impl Asset {
    /// Its size.
    pub fn bytes(&self) -> u64 {
        self.0.length as u64
    }

    /// Its BLAKE3 hash, in hexadecimal.
    pub fn checksum(&self) -> String {
        self.0.checksum.to_string()
    }
}

impl RedisBroker {
    pub(super) fn attach_assets(&self, job: &Job, assets: &[AssetWriter<'_>]) -> Result<()> {
        let named: Vec<_> =
            assets.iter().map(|&fill| (Folder::Work.of(job) + "/asset", fill)).collect();
        let record = |blobs| invocation(&scripts::ATTACH, job, ("assets", blobs));
        self.store_and_record(job, &named, record).map(drop)
    }

    /// The assets that the job was opened with. It is an error if this process lacks their store.
    pub fn assets(&self, job: &Job) -> Result<Vec<Asset>> {
        let (_, _, assets, ..): FindReply = self.on_job(&scripts::FIND, job, NO_ARGUMENTS)?;
        self.blobs(job)?;
        assets.lines().map(|asset| BlobRef::parse(asset).map(Asset)).collect()
    }

    /// Lets `consume` read an asset as it arrives. Its end arrives only if its hash is right.
    pub fn read_asset<T>(
        &self,
        job: &Job,
        asset: &Asset,
        consume: impl FnOnce(&mut (dyn Read + Send)) -> T,
    ) -> Result<T> {
        asset.0.stream(self.blobs(job)?, consume)
    }

    /// One of the assets that the job was opened with, whole.
    pub fn asset(&self, job: &Job, index: usize) -> Result<Vec<u8>> {
        let missing = || Error::Damaged(format!("job '{}' has no asset {index}", job.name));
        self.assets(job)?.get(index).ok_or_else(missing)?.0.load(self.blobs(job)?)
    }

    /// Equal for jobs whose assets are equal.
    pub fn assets_fingerprint(&self, job: &Job) -> Result<String> {
        Ok(self.assets(job)?.iter().map(Asset::checksum).collect())
    }

    /// Leaves bytes for whoever fetches the results. A job keeps the first note that it is given.
    pub fn attach_note(&self, job: &Job, note: &[u8]) -> Result<()> {
        let fill: Fill<'_> = &|to| to.write_all(note);
        let record = |blob| invocation(&scripts::ATTACH, job, ("note", blob));
        loop {
            self.store_and_record(job, &[(Folder::Results.of(job) + "/note", fill)], record)?;
            let (_, _, _, note, _): FindReply =
                self.on_job_durably(&scripts::FIND, job, NO_ARGUMENTS)?;
            // A job that is done takes no note any more.
            if note.is_some() || self.is_done_for_good(job)? {
                return Ok(());
            }
        }
    }

    /// The job's note, if it has one.
    pub fn note(&self, job: &Job) -> Result<Option<Vec<u8>>> {
        let (_, _, _, note, _): FindReply = self.on_job(&scripts::FIND, job, NO_ARGUMENTS)?;
        note.map(|note| BlobRef::parse(&note)?.load(self.blobs(job)?)).transpose()
    }
}
