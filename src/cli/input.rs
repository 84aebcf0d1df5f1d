//! The small files that commands are given: keys, checkpoints and metadata.

use std::{fs::File, io::Read, path::Path};

use anyhow::{Context, Result, ensure};

/// So that an archive given in the place of one is not read whole.
const MOST_BYTES: u64 = 4 * 1024 * 1024;

/// UTF-8, unless a byte-order mark says otherwise: Windows tools write UTF-16.
pub fn text(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MOST_BYTES + 1).read_to_end(&mut bytes));
    let length = read.with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(length as u64 <= MOST_BYTES, "{} is over 4 MiB; is it the right file?", path.display());
    Ok(encoding_rs::UTF_8.decode(&bytes).0.into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Result<String> {
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, bytes)?;
        text(file.path())
    }

    #[test]
    fn a_file_reads_alike_in_each_encoding_and_only_up_to_the_limit() {
        for saved in ["é\n".as_bytes(), "\u{feff}é\n".as_bytes(), b"\xff\xfe\xe9\0\n\0", b"\xfe\xff\0\xe9\0\n"] {
            assert_eq!(read(saved).unwrap(), "é\n");
        }
        assert!(read(&vec![b'a'; MOST_BYTES as usize + 1]).unwrap_err().to_string().contains("over 4 MiB"));
    }
}
