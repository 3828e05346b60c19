import { createHash } from 'node:crypto';
import { basename } from 'node:path';
import { cached, once } from '../../util/memoize.js';
import { isUnread, type SourceText, type SpringConfiguration, type SpringProject, type Unread } from '../model.js';
import { formatPlace } from './context.js';

/** The names under which other code can reach a file: its types, their supertypes, its beans and Kotlin's top level. */
const EXPORTED_NAMES = [
  /\b(?:class|interface|enum|record|object)\s+(\w[^{;=\n]*(?:\n\s*(?:extends|implements)[^{;]*)?)/g,
  /^\)\s*:([^{=\n]*)/gm,
  /@(?:Component|Service|Repository|Named)\s*\(([^)]*)\)/g,
  /@Bean\b((?:[^{;=]|=\s*["{[]){0,400})/g,
  /^(?:\w+ )*(?:fun|va[lr])\s+([^(=:\n]*)/gm,
];
const KEYWORDS: ReadonlySet<string> = new Set(
  'extends implements public private protected static final throws exception fun val var string override open'.split(
    ' ',
  ),
);

function wordsIn(text: string): Set<string> {
  return new Set(text.toLowerCase().match(/[a-z_]\w*/g));
}

function unreadIn(value: unknown): Unread[] {
  if (isUnread(value)) return [value];
  return typeof value === 'object' && value !== null ? Object.values(value).flatMap(unreadIn) : [];
}

function isComment(line: string): boolean {
  return /^(\/\/|\/\*(?!.*\*\/.)|\*( |$|\/$))/.test(line);
}

/**
 * Gives a digest of the source that an unread part may rest on: its own file and those of the chains, which may call
 * it, every file that these name, and so on, with the XML and the properties.
 * Comments, imports of libraries and the lines of rules that were read do not count.
 */
export function fingerprinter(project: SpringProject, configuration: SpringConfiguration): (unread: Unread) => string {
  const byName = once(() => {
    const index = new Map<string, SourceText[]>();
    for (const source of project.code) {
      const declared = EXPORTED_NAMES.flatMap((form) => Array.from(source.text.matchAll(form), (found) => found[1]));
      for (const name of wordsIn(declared.join(' '))) {
        if (!KEYWORDS.has(name)) cached(index, name, () => []).push(source);
      }
    }
    return index;
  });
  const rules = configuration.chains.flatMap((chain) => chain.rules);
  const isExact = (rule: object): boolean => !/"kind":"(unread|expression)"/.test(JSON.stringify(rule));
  const exactLines = new Set(rules.map(({ place }) => formatPlace(place)));
  for (const rule of rules) if (!isExact(rule)) exactLines.delete(formatPlace(rule.place));
  for (const { place } of unreadIn(rules)) exactLines.delete(formatPlace(place));
  const callers = new Set([...configuration.chains, ...configuration.ignored].map(({ place }) => place.file));
  const codeOf = ({ file, text }: SourceText): string =>
    text
      .split('\n')
      .map((line) => line.trim())
      .filter(
        (line, index) => line !== '' && !isComment(line) && !exactLines.has(formatPlace({ file, line: index + 1 })),
      )
      .filter((line) => !/^import (static )?(org\.springframework|javax?|jakarta)\./.test(line))
      .join('\n');

  const digests = new Map<string, string>();
  return ({ place }) =>
    cached(digests, place.file, () => {
      const reached = new Set([
        ...project.xml,
        ...project.factories,
        ...project.code.filter(({ file }) => file === place.file || callers.has(file)),
      ]);
      const texts: string[] = [];
      const asked = new Set<string>();
      for (const source of reached) {
        const code = codeOf(source);
        texts.push(`${basename(source.file)}\n${code}`);
        for (const word of wordsIn(code)) {
          if (!asked.has(word)) for (const other of byName().get(word) ?? []) reached.add(other);
          asked.add(word);
        }
      }
      return createHash('sha256')
        .update(JSON.stringify([texts.sort(), project.properties.digest?.()]))
        .digest('hex');
    });
}
