//! What a store's errors mean: wait, or give up and say what to mend.

use super::location::Location;
use crate::Error;
use std::io::{self, ErrorKind};

/// Replies that waiting will not change.
const LASTING_REFUSALS: [&str; 4] =
    ["redirect", "400 Bad Request", "501 Not Implemented", "certificate"];
/// Those among them that it will.
const PASSING_REFUSALS: [&str; 4] = ["RequestTimeout", "IncompleteBody", "Quota", "ExpiredToken"];

pub(super) type Reply<T> = object_store::Result<T>;

pub(super) fn explain(location: &Location, error: &object_store::Error) -> Error {
    use object_store::Error::{PermissionDenied, Unauthenticated};
    let chain = || std::iter::successors(Some(error as &dyn std::error::Error), |e| e.source());
    let told = chain().map(ToString::to_string).reduce(|told, cause| {
        if told.contains(&cause) { told } else { format!("{told}: {cause}") }
    });
    let told = location.without_secrets(told.unwrap_or_default());
    // A server's reply is a page of XML, which may quote the signed request.
    let cause = match (told.split_once('<'), element(&told, "Code")) {
        (Some((before, _)), Some(code)) => format!("{before}{code}"),
        _ => told.replace(char::is_control, " "),
    };
    let mentions = |words: &[&str]| words.iter().any(|word| cause.contains(word));
    let kind = chain().find_map(|error| error.downcast_ref().map(io::Error::kind));
    if matches!(kind, Some(ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem)) {
        location.refused(format!("{cause}. Every process of a job must be allowed to write there"))
    } else if mentions(&PASSING_REFUSALS) {
        location.unavailable(cause)
    } else if matches!(error, PermissionDenied { .. } | Unauthenticated { .. })
        || mentions(&["401 Unauthorized", "403 Forbidden"])
    {
        location.refused(format!("{cause}. Check the credentials, and their rights to the bucket"))
    } else if mentions(&LASTING_REFUSALS) {
        location.refused(format!("{cause}. Check the endpoint and the region"))
    } else {
        location.unavailable(cause)
    }
}

fn element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    Some(xml.split_once(&format!("<{name}>"))?.1.split_once('<')?.0)
}

/// A missing bucket has the same status as a missing object, but is waited for.
pub(super) fn if_present<T>(reply: Reply<T>) -> Reply<Option<T>> {
    let lacks_bucket =
        |text: String| ["NoSuchBucket", "ContainerNotFound"].iter().any(|c| text.contains(c));
    match reply {
        Err(error @ object_store::Error::NotFound { .. }) if !lacks_bucket(error.to_string()) => {
            Ok(None)
        }
        reply => reply.map(Some),
    }
}
