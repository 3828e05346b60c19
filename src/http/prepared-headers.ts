import type { HeaderEdit } from './response-headers.js';

// Node checks and joins each header of each response, which for the default headers costs as much as the decision.
// They never change, so they are checked and joined once.

// Node acts on these as it writes them, so it must see them one by one.
const READ_BY_NODE = /^(connection|keep-alive|content-(length|disposition)|transfer-encoding|trailer|date|expect)$/;
const PLAIN_LINE = /^[a-z0-9-]+: [ -~]*$/;

const linesByEdits = new WeakMap<readonly HeaderEdit[], string>();

/** Prepares the text of these default headers for `preparedLinesOf`, if it is plain. Returns `edits`. */
export function withPreparedLines(edits: readonly HeaderEdit[]): readonly HeaderEdit[] {
  const lines = edits.map(({ name, value }) => `${name}: ${value}`);
  if (lines.every((line) => PLAIN_LINE.test(line)) && !edits.some(({ name }) => READ_BY_NODE.test(name)))
    linesByEdits.set(edits, [...lines, ''].join('\r\n'));
  return edits;
}

/** The header lines as HTTP/1.1 sends them. Undefined if they were not prepared, or if the application sets one itself. */
export function preparedLinesOf(edits: readonly HeaderEdit[], ownHeaders: object): string | undefined {
  for (const own in ownHeaders) {
    for (const { name } of edits) if (name.length === own.length && name === own.toLowerCase()) return undefined;
  }
  return linesByEdits.get(edits);
}
