//! Splits a batch into requests, and narrows a rejected request down to the line at fault.

use std::{ops::Range, time::Duration};

use sealog_core::{Batch, Line, LineKind, Result, store::async_trait};
use sealog_net::remote;

use crate::{
    http::{Answer, Endpoint},
    request_size::RequestSize,
};

/// After so many refusals in a row, a checkpoint is tried, to see if anything is taken at all.
const SUSPICIOUS_REFUSALS: usize = 8;

#[async_trait]
pub(crate) trait Service: Sync {
    /// The largest request, unless the endpoint says otherwise.
    const REQUEST_BYTES: usize;
    /// The longest line that is kept whole.
    const LINE_BYTES: usize = usize::MAX;

    /// A line's share of a request's body.
    fn encode(&self, line: &Line) -> Vec<u8>;

    /// How many of these lines, from the first on, may share a request.
    fn together(&self, lines: &[&mut Line]) -> usize {
        lines.len()
    }

    /// Sends the joined shares of these lines, and may settle single ones.
    async fn post(&self, body: Vec<u8>, lines: &mut [&mut Line]) -> Result<Answer>;
}

/// Sends the pending lines in order, in as few requests as the service takes.
pub(crate) async fn deliver<S: Service>(
    service: &S,
    endpoint: &Endpoint,
    batch: &mut Batch,
) -> Result<()> {
    // Leaves room for what a service puts around the shares.
    let limit = endpoint.max_request_bytes.unwrap_or(S::REQUEST_BYTES).saturating_sub(512);
    let (mut lines, mut shares) = (Vec::new(), Vec::new());
    for line in batch.pending() {
        let fitting = |line: &Line| {
            let share =
                (line.as_str().len() <= S::LINE_BYTES.min(limit)).then(|| service.encode(line));
            share.filter(|share| share.len() <= limit)
        };
        match fitting(line).or_else(|| line.leave_out_parts().then(|| fitting(line))?) {
            Some(share) => {
                shares.push(share);
                lines.push(line);
            }
            None => line.refuse("it is too large, even without its parts"),
        }
    }
    let mut sending = Sending { service, lines, shares, size: endpoint.request_size.get() };
    let stopped = sending.all(limit).await;
    endpoint.request_size.keep(sending.size);
    match stopped? {
        None => Ok(()),
        Some((why, wait)) => {
            wait.into_iter().for_each(|wait| batch.retry_after(wait));
            Err(remote(endpoint.without_secrets(&why)))
        }
    }
}

struct Sending<'a, S> {
    service: &'a S,
    lines: Vec<&'a mut Line>,
    shares: Vec<Vec<u8>>,
    size: RequestSize,
}

impl<S: Service> Sending<'_, S> {
    async fn post(&mut self, span: Range<usize>) -> Result<Answer> {
        self.service.post(self.shares[span.clone()].concat(), &mut self.lines[span]).await
    }

    /// The lines of the request that starts with this one.
    fn span(&self, first: usize, limit: usize) -> Range<usize> {
        let mut bytes = 0;
        let fits = |share: &&Vec<u8>| {
            bytes += share.len();
            bytes <= limit
        };
        let count = self.shares[first..].iter().take(self.size.lines()).take_while(fits).count();
        first..first + self.service.together(&self.lines[first..][..count]).max(1)
    }

    /// Gives why it stopped, if it did. Halving a rejected request finds the line at fault.
    async fn all(&mut self, limit: usize) -> Result<Option<(String, Option<Duration>)>> {
        let (mut next, mut refusals) = (0, 0);
        while next < self.lines.len() {
            let span = self.span(next, limit);
            let why = match self.post(span.clone()).await? {
                Answer::Later(why, wait) => return Ok(Some((why, wait))),
                Answer::Taken => {
                    (next, refusals) = (span.end, 0);
                    self.size.taken(span.len());
                    let pending = self.lines[span].iter_mut().filter(|line| line.is_pending());
                    pending.for_each(|line| line.mark_delivered());
                    continue;
                }
                Answer::Again => {
                    for at in span.rev() {
                        if !self.lines[at].is_pending() {
                            drop((self.lines.remove(at), self.shares.remove(at)));
                        }
                    }
                    self.size.explained();
                    continue;
                }
                _ if span.len() > 1 => {
                    self.size.rejected(span.len());
                    next += self.lines[span].iter().take_while(|line| !line.is_pending()).count();
                    continue;
                }
                Answer::TooLarge if self.lines[next].leave_out_parts() => {
                    self.shares[next] = self.service.encode(self.lines[next]);
                    self.size.explained();
                    continue;
                }
                Answer::TooLarge => "it answered 413: too large, even without its parts".into(),
                Answer::Rejected(why) => why,
            };
            self.size.explained();
            if !matches!(self.lines[next].kind(), LineKind::Entry | LineKind::Evidence) {
                return Ok(Some((format!("it takes nothing: {why}"), None)));
            }
            self.lines[next].refuse(why);
            (next, refusals) = (next + 1, refusals + 1);
            let is_checkpoint = |at: &usize| self.lines[*at].kind() == LineKind::Checkpoint;
            if refusals == SUSPICIOUS_REFUSALS
                && let Some(at) = (next..self.lines.len()).find(is_checkpoint)
                && let Answer::Rejected(why) = self.post(at..at + 1).await?
            {
                return Ok(Some((format!("it takes nothing: {why}"), None)));
            }
        }
        Ok(None)
    }
}
