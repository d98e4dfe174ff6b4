//! The Lua scripts, each of which is one atomic step of the protocol.

use crate::Error;
use redis::{RedisError, Script};
use std::sync::LazyLock;

/// `allow-oom`, because these small steps are what frees memory in a full Redis.
macro_rules! scripts {
    ($($name:ident: $($file:literal)+,)*) => {$(
        pub(super) static $name: LazyLock<Script> = LazyLock::new(|| {
            Script::new(concat!(
                "#!lua flags=allow-oom\n",
                include_str!("lua/common.lua"),
                $(include_str!($file),)+
            ))
        });
    )*};
}

scripts! {
    OPEN: "lua/open.lua",
    ATTACH: "lua/attach.lua",
    FIND: "lua/find.lua",
    PREVIEW: "lua/leases.lua" "lua/preview.lua",
    IS_DONE: "lua/is_done.lua",
    GARBAGE: "lua/garbage.lua",
    FORGET: "lua/forget.lua",
    CHECK: "lua/check.lua",
    WANTED: "lua/wanted.lua",
    SUBMIT: "lua/submit.lua",
    CLAIM: "lua/leases.lua" "lua/claim.lua",
    CLAIMED: "lua/claimed.lua",
    RENEW: "lua/renew.lua",
    CARRY_ON: "lua/carry_on.lua",
    COMPLETE: "lua/complete.lua",
    GIVE_BACK: "lua/give_back.lua",
    RESULTS: "lua/results.lua",
    STATUS: "lua/status.lua",
    PURGE: "lua/purge.lua",
}

/// The error that `refuse` in `common.lua` stands for, if this is one.
pub(super) fn refusal(error: &RedisError) -> Option<Error> {
    let detail = error.detail()?;
    let (job, rest) = detail.split_once(' ').unwrap_or((detail, ""));
    let (job, rest) = (job.to_owned(), rest.to_owned());
    Some(match error.code()? {
        "NOJOB" => Error::NoSuchJob(job),
        "VANISHED" => Error::Vanished(job),
        "FAILED" => Error::Failed { job, cause: rest },
        "CANCELLED" => Error::Cancelled(job),
        "OTHERINPUTS" => Error::OtherInputs(job),
        "FORMAT" => Error::NewerFormat { job, format: rest },
        _ => return None,
    })
}
