//! Writes the lines of an export.

use crate::{
    Handover, Hash, Origin, hash::write_hex, json::canonical::write_string, merkle::Frontier,
    store::RawEntry,
};

/// The stored bytes go out as they are, so that an export shows whatever the store holds.
pub(crate) fn write_entry(out: &mut Vec<u8>, entry: &RawEntry<'_>, proof: Option<&str>) {
    out.extend_from_slice(b"{\"record\":");
    out.extend_from_slice(entry.record);
    out.extend_from_slice(b",\"hash\":");
    write_hex(out, Hash::from_slice(entry.hash).unwrap_or(Hash::ZERO).as_bytes());
    for (member, part) in [(",\"actor\":", entry.actor), (",\"data\":", entry.data)] {
        if let Some(part) = part {
            out.extend_from_slice(member.as_bytes());
            out.extend_from_slice(part);
        }
    }
    let sig = entry.sig.map(String::from_utf8_lossy);
    for (member, text) in [(",\"sig\":", sig.as_deref()), (",\"proof\":", proof)] {
        if let Some(text) = text {
            out.extend_from_slice(member.as_bytes());
            write_string(out, text);
        }
    }
    out.extend_from_slice(b"}\n");
}

pub(crate) fn write_base(out: &mut Vec<u8>, origin: &Origin, tree: &Frontier, hash: Hash) {
    out.extend_from_slice(b"{\"base\":{\"origin\":");
    write_string(out, origin.as_str());
    let size = tree.size();
    out.extend_from_slice(format!(",\"size\":{size},\"hash\":\"{hash}\",\"frontier\":").as_bytes());
    write_hashes(out, tree.hashes());
    out.extend_from_slice(b"}}\n");
}

pub(crate) fn write_checkpoint(out: &mut Vec<u8>, note: &str, consistency: Option<&[Hash]>) {
    out.extend_from_slice(b"{\"checkpoint\":");
    write_string(out, note);
    if let Some(proof) = consistency {
        out.extend_from_slice(b",\"consistency\":");
        write_hashes(out, proof);
    }
    out.extend_from_slice(b"}\n");
}

pub(crate) fn write_handover(out: &mut Vec<u8>, handover: &Handover) {
    out.extend_from_slice(b"{\"handover\":");
    write_string(out, handover.as_str());
    out.extend_from_slice(b"}\n");
}

fn write_hashes(out: &mut Vec<u8>, hashes: &[Hash]) {
    out.push(b'[');
    for (index, hash) in hashes.iter().enumerate() {
        out.extend((index > 0).then_some(b','));
        write_hex(out, hash.as_bytes());
    }
    out.push(b']');
}
