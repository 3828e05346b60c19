const IN_PLACE_WAIT_MS = 3000;
const TRUNCATED_WAIT_MS = 60_000;

/** The text of a file or URL, which may have been read while it was being rewritten. */
export class SourceText {
  readonly text: string;
  /** The file has changed since the last read, and still has the same inode. */
  readonly writtenInPlace: boolean;

  constructor(text: string, writtenInPlace: boolean) {
    this.text = text;
    this.writtenInPlace = writtenInPlace;
  }
}

/**
 * A sign that a list which has lost entries is incomplete. The loss counts once the source is unchanged for `waitMs`.
 */
export interface SuspectedTruncation {
  readonly waitMs: number;
  /** The reason, for the log. Undefined for an ordinary edit. */
  readonly warning?: string;
}

/** Looks for signs that a valid list was read while half written. Undefined if the text can be taken as complete. */
export function detectTruncation(
  { text, writtenInPlace }: SourceText,
  settledText: string,
): SuspectedTruncation | undefined {
  if (text.trim() === '') return { waitMs: TRUNCATED_WAIT_MS, warning: 'its source is empty' };
  const isJsonArray = /^\s*\[/.test(text);
  if (isJsonArray) return undefined;
  // A new inode does not prove an atomic rename: an editor that keeps a backup moves the old file aside, and then
  // writes the new one in pieces.
  const isCutInLine = settledText.startsWith(text) && !text.endsWith('\n') && settledText[text.length] !== '\n';
  if (isCutInLine) return { waitMs: TRUNCATED_WAIT_MS, warning: 'it is cut in the middle of a line' };
  return writtenInPlace ? { waitMs: IN_PLACE_WAIT_MS } : undefined;
}
