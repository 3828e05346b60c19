import type { Caveats, loadSpring as load, SpringApplication } from '../spring/index.js';
import { ParseError } from '../util/parse-error.js';
import { painter, plainText } from './terminal.js';

/** The flags of the commands that can read a Spring application. */
export interface SpringFlags<Spring = string> {
  readonly spring?: Spring;
  readonly springVersion?: string;
  readonly profile?: readonly string[];
  readonly property?: readonly string[];
}

const LIMIT = 'This is about URL rules alone: method security and custom filters may refuse more.';

/** Reads the application in `folder`. Without a folder, the command is about a policy, and no reader is loaded. */
export async function loadSpring(
  folder: string | undefined,
  { springVersion, profile, property, shownAs }: SpringFlags<unknown> & { readonly shownAs?: string },
  placeholders?: Parameters<typeof load>[2],
): Promise<SpringApplication | undefined> {
  if (folder === undefined) {
    if (springVersion === undefined && profile === undefined && property === undefined) return undefined;
    throw new ParseError('--spring-version, --profile and --property are for Spring applications.', 'Add --spring.');
  }
  const properties = (property ?? []).map((text) => {
    const [, name, value = ''] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
    if (name === undefined)
      throw new ParseError('A --property has no name and value.', 'Write --property app.open=true.');
    return [name.trim(), value] as const;
  });
  const profiles = profile?.flatMap((names) => names.split(',').map((name) => name.trim())).filter(Boolean);
  const options = {
    version: springVersion,
    profiles,
    shownAs,
    properties: Object.fromEntries(properties),
  };
  return (await import('../spring/index.js')).loadSpring(folder, options, placeholders);
}

/** The keys that a command adds to its JSON. */
export function caveatsAsJson(caveats: Caveats | undefined): object {
  return caveats ? { ...caveats, note: LIMIT } : {};
}

export function caveatLines({ unread, customFilters, inactive }: Caveats): string[] {
  const section = (title: string, notes: Caveats['unread']): string[] =>
    notes.length === 0
      ? []
      : [
          title,
          ...notes.map(({ source, what, flag }) => plainText(`  ${source}  ${what}${flag ? ` (give ${flag})` : ''}`)),
        ];
  return [
    ...section('Not read:', unread),
    ...section('Custom filters, not read:', customFilters),
    ...section('Turned off:', inactive),
    LIMIT,
  ];
}

export function printCaveats(caveats: Caveats | undefined, stream: NodeJS.WriteStream = process.stdout): void {
  if (caveats) stream.write(`\n${painter(stream)('quiet', caveatLines(caveats).join('\n'))}\n`);
}
