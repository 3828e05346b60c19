const IN_PLACE_MS = 3000;
const TRUNCATED_MS = 60_000;

/** Text from a source that may have been read while it was being rewritten. */
export class Snapshot {
  readonly text: string;
  /** The file has changed since the last read, and still has the same inode. */
  readonly writtenInPlace: boolean;

  constructor(text: string, writtenInPlace: boolean) {
    this.text = text;
    this.writtenInPlace = writtenInPlace;
  }
}

/** Why a list that has lost entries may be incomplete, and how long it must stay unchanged before the loss counts. */
export interface Doubt {
  readonly waitMs: number;
  /** For the log. Undefined for an ordinary edit. */
  readonly warning?: string;
}

/** For a snapshot that is a valid list. Undefined when it can be taken for complete. */
export function doubtAbout({ text, writtenInPlace }: Snapshot, settledText: string): Doubt | undefined {
  if (text.trim() === '') return { waitMs: TRUNCATED_MS, warning: 'its source is empty' };
  const isJsonArray = /^\s*\[/.test(text);
  if (isJsonArray) return undefined;
  // An editor that keeps a backup moves the old file aside, and then writes a new inode bit by bit.
  const isCutInLine = settledText.startsWith(text) && !text.endsWith('\n') && settledText[text.length] !== '\n';
  if (isCutInLine) return { waitMs: TRUNCATED_MS, warning: 'it is cut in the middle of a line' };
  return writtenInPlace ? { waitMs: IN_PLACE_MS } : undefined;
}
