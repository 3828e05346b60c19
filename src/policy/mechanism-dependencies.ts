import { isRecord } from '../util/is-record.js';
import { type OneOrMany, toArray } from '../util/one-or-many.js';

type MechanismConfig = Readonly<Record<string, unknown>> | undefined;

interface PolicyWithMechanisms {
  readonly chains?: OneOrMany<{ readonly authenticate?: OneOrMany<string> | undefined }> | undefined;
  readonly mechanisms?: Readonly<Record<string, MechanismConfig>> | undefined;
}

export function directoriesOf(mechanism: MechanismConfig): readonly string[] {
  return toArray(mechanism?.directories as OneOrMany<string> | undefined);
}

/** The names of the other mechanisms that this one runs, through `exchange` or `link.form`. */
export function delegatesOf(mechanism: MechanismConfig): string[] {
  return [mechanism?.exchange, isRecord(mechanism?.link) && mechanism.link.form].filter(
    (name) => typeof name === 'string',
  );
}

/** The mechanisms that a chain lists, and all that those delegate to. */
export function mechanismsInUse({ chains, mechanisms = {} }: PolicyWithMechanisms): Set<string> {
  const names = new Set(toArray(chains).flatMap(({ authenticate }) => toArray(authenticate)));
  for (const name of names) for (const delegate of delegatesOf(mechanisms[name])) names.add(delegate);
  return names;
}
