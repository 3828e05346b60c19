import { basename, isAbsolute } from 'node:path';
import { describeCaller, describeRequest } from '../../analysis/describe.js';
import type { Change, DecisionSummary } from '../../analysis/diff/change.js';
import { diff as compare } from '../../analysis/diff/diff.js';
import { compileOffline } from '../../gate/compile-offline.js';
import type { Caveats } from '../../spring/index.js';
import { loadPolicyFile } from '../policy-file.js';
import { caveatLines, caveatsAsJson, loadSpring, printCaveats, type SpringFlags } from '../spring.js';
import { type CommonOptions, EXIT_ANSWER_IS_NO, painter, plainText, print, printJson } from '../terminal.js';

const COLOUR_BY_KIND = { widened: 'error', undecided: 'warn', narrowed: 'good', changed: 'place' } as const;
const NO_CHANGE = 'No change: both policies treat every request alike.';
// GitHub refuses a comment of more than 65,536 characters.
const MAX_COMMENT_LENGTH = 60_000;

interface Options extends CommonOptions, SpringFlags<boolean> {
  readonly format: 'text' | 'markdown';
}

async function findChanges(older: string, newer: string, options: Options): Promise<[Change[], Caveats?]> {
  const placeholders = new Map();
  // A review comment is read on another machine, where an absolute path means nothing.
  const flagsFor = (folder: string): Options & { shownAs?: string } =>
    options.format === 'markdown' && !options.json && isAbsolute(folder)
      ? { ...options, shownAs: basename(folder) }
      : options;
  const before = await loadSpring(options.spring ? older : undefined, flagsFor(older), placeholders);
  const after = before && (await loadSpring(newer, flagsFor(newer), placeholders));
  if (!before || !after)
    return [compare(compileOffline(await loadPolicyFile(older)), compileOffline(await loadPolicyFile(newer)))];
  return [
    after.changesSince(before),
    { ...after.caveats, unread: [...before.caveats.unread, ...after.caveats.unread] },
  ];
}

export async function diff(older: string, newer: string, options: Options): Promise<void> {
  const [changes, caveats] = await findChanges(older, newer, options);
  if (options.json) printJson({ changes, ...caveatsAsJson(caveats) });
  else if (changes.length === 0) print(NO_CHANGE);
  else print(options.format === 'markdown' ? toMarkdown(changes) : toText(changes));
  if (caveats && !options.json) {
    if (options.format === 'text') printCaveats(caveats);
    else
      print(
        `\n${caveatLines(caveats)
          .map((line) => escapeMarkdown(line).replace(/^ {2}/, '- '))
          .join('\n\n')}`,
      );
  }
  if (changes.some(({ kind }) => kind === 'widened' || kind === 'undecided')) process.exitCode = EXIT_ANSWER_IS_NO;
}

function summary(changes: readonly Change[]): string {
  const counts = Object.keys(COLOUR_BY_KIND).map(
    (kind) => [changes.filter((change) => change.kind === kind).length, kind] as const,
  );
  return counts.flatMap(([count, kind]) => (count > 0 ? [`${count} ${kind}`] : [])).join(', ');
}

function describeResult({ outcome, status, code }: DecisionSummary): string {
  return status === null ? outcome : `${status} ${code ?? outcome}`;
}

function toText(changes: readonly Change[]): string {
  const paint = painter(process.stdout);
  const blocks = changes.map(({ kind, message, example, before, after }) =>
    [
      `${paint(COLOUR_BY_KIND[kind], kind)}  ${plainText(`${describeRequest(example)}, as ${describeCaller(example.as)}`)}`,
      `${describeResult(before)} → ${describeResult(after)}`,
      plainText(message),
    ].join('\n  '),
  );
  return [...blocks, summary(changes)].join('\n\n');
}

/** Character references keep a policy's text from becoming markup, a link or a mention. */
function escapeMarkdown(text: string): string {
  return plainText(text).replace(/[\\`*_[\]<>&|~$@#!]|:(?=\/\/)/g, (character) => `&#${character.charCodeAt(0)};`);
}

function toMarkdown(changes: readonly Change[]): string {
  let text = `### Access: ${summary(changes)}\n\n| Change | Request | Caller | Before | After | Why |\n|---|---|---|---|---|---|`;
  for (const [index, { kind, message, example, before, after }] of changes.entries()) {
    if (text.length > MAX_COMMENT_LENGTH)
      return `${text}\n\nAnd ${changes.length - index} more: run \`gatechain diff\` to see them.`;
    const cells = [
      `<code>${escapeMarkdown(describeRequest(example))}</code>`,
      ...[describeCaller(example.as), describeResult(before), describeResult(after), message.replaceAll('`', '')].map(
        escapeMarkdown,
      ),
    ];
    text += `\n| ${kind === 'widened' ? '**widened**' : kind} | ${cells.join(' | ')} |`;
  }
  return text;
}
