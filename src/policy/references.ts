import { didYouMean } from '../util/did-you-mean.js';
import { isRecord } from '../util/is-record.js';
import type { PolicyPath, UnplacedFinding } from './findings.js';
import { partnersOf } from './named-parts.js';

type Section = 'mechanisms' | 'directories' | 'filters' | 'lists';
type Located = readonly [value: unknown, path: PolicyPath];

const SINGULAR: Readonly<Record<Section, string>> = {
  mechanisms: 'mechanism',
  directories: 'directory',
  filters: 'filter',
  lists: 'list',
};

/**
 * Checks that every part that the policy names is defined. This works on unchecked data, so that its findings are
 * reported together with the schema's.
 */
export function referenceFindings(policy: Readonly<Record<string, unknown>>): UnplacedFinding[] {
  const faults: UnplacedFinding[] = [];
  const defined = (section: Section): string[] => Object.keys(isRecord(policy[section]) ? policy[section] : {});

  const refer = (section: Section, references: readonly Located[]): void => {
    for (const [name, path] of references) {
      const known = defined(section);
      if (typeof name !== 'string' || known.includes(name)) continue;
      faults.push({
        code: 'unknown-name',
        path,
        message: `There is no ${SINGULAR[section]} named "${name}".${didYouMean(name, known)}`,
        fix: `Define it under \`${section}\`${known.length > 0 ? `, or use one of ${known.join(', ')}` : ''}.`,
      });
    }
  };

  for (const [name, mechanism] of Object.entries(isRecord(policy.mechanisms) ? policy.mechanisms : {})) {
    const located: Located = [mechanism, ['mechanisms', name]];
    refer('directories', entries(located, 'directories'));
    const accesses = entries(located, 'actAs').flatMap((actAs) => [
      ...entries(actAs, 'access'),
      ...entries(actAs, 'users'),
    ]);
    refer('mechanisms', accesses.flatMap(viaNames));
    refer('mechanisms', [
      ...entries(located, 'exchange'),
      ...entries(located, 'link').flatMap((link) => entries(link, 'form')),
    ]);
    if (reachesItself(name, policy.mechanisms as Record<string, unknown>)) {
      const message = `The mechanism ${name} would run itself.`;
      faults.push({
        code: 'invalid-value',
        path: located[1],
        message,
        fix: 'Name another mechanism, which does not lead back to this one.',
      });
    }
  }
  refer(
    'mechanisms',
    entries([policy, []], 'invariants')
      .flatMap((invariant) => entries(invariant, 'requires'))
      .flatMap(viaNames),
  );
  refer(
    'mechanisms',
    entries([policy, []], 'tests')
      .flatMap((test) => entries(test, 'as'))
      .flatMap(viaNames),
  );
  refer('lists', listReferences(policy));
  for (const [, path] of matchersWithoutLists(policy).flatMap(listNames))
    faults.push({
      code: 'invalid-value',
      path,
      message: 'A list cannot be used here.',
      fix: 'Write its matchers out.',
    });
  const chainNames = new Set<unknown>();
  for (const chain of entries([policy, []], 'chains')) {
    refer('mechanisms', entries(chain, 'authenticate'));
    refer('filters', entries(chain, 'filters'));
    refer(
      'mechanisms',
      entries(chain, 'rules')
        .flatMap((rule) => entries(rule, 'access'))
        .flatMap(viaNames),
    );
    for (const [name, path] of entries(chain, 'name')) {
      if (chainNames.has(name)) {
        faults.push({ code: 'invalid-value', path, message: `Two chains are named "${name}".`, fix: 'Rename one.' });
      }
      chainNames.add(name);
    }
  }
  return faults;
}

/** The items under a key whose value is a list or a single item. */
function entries([parent, path]: Located, key: string): Located[] {
  const value = isRecord(parent) ? parent[key] : undefined;
  if (Array.isArray(value)) return value.map((item, index) => [item, [...path, key, index]]);
  return value === undefined ? [] : [[value, [...path, key]]];
}

function below(start: Located, ...keys: string[]): Located[] {
  return keys.reduce((found, key) => found.flatMap((parent) => entries(parent, key)), [start]);
}

function members(policy: Readonly<Record<string, unknown>>, section: Section): Located[] {
  return Object.entries(isRecord(policy[section]) ? policy[section] : {}).map(([name, part]) => [
    part,
    [section, name],
  ]);
}

function listNames(matcher: Located): Located[] {
  return [...entries(matcher, 'list'), ...entries(matcher, 'except').flatMap(listNames)];
}

function matchersWithoutLists(policy: Readonly<Record<string, unknown>>): Located[] {
  return [
    ...members(policy, 'lists').flatMap((list) => entries(list, 'within')),
    ...below([policy, []], 'gateway', 'upstreams', 'match'),
  ];
}

/** The matchers that may name a list. */
function matchersWithLists(policy: Readonly<Record<string, unknown>>): Located[] {
  const root: Located = [policy, []];
  const scoped = [...members(policy, 'filters'), ...below(root, 'chains', 'requireHttps')];
  return [
    ...entries(root, 'ignore'),
    ...['firewall', 'chains', 'invariants'].flatMap((key) => below(root, key, 'match')),
    ...below(root, 'chains', 'rules', 'match'),
    ...scoped.flatMap((part) => [...entries(part, 'only'), ...entries(part, 'except')]),
  ];
}

/** Every place where a matcher names a list. */
export function listReferences(policy: Readonly<Record<string, unknown>>): Located[] {
  return matchersWithLists(policy).flatMap(listNames);
}

type LocatedPattern = readonly [text: string, path: PolicyPath];

function patternsIn(matcher: Located): LocatedPattern[] {
  const [value, path] = matcher;
  if (typeof value === 'string') return [[value, path]];
  return [...entries(matcher, 'path'), ...entries(matcher, 'except')].flatMap(patternsIn);
}

/** Every path pattern as it is written, including any methods before it. */
export function pathPatterns(policy: Readonly<Record<string, unknown>>): LocatedPattern[] {
  return [...matchersWithLists(policy), ...matchersWithoutLists(policy)].flatMap(patternsIn);
}

function viaNames(access: Located): Located[] {
  return [...entries(access, 'via'), ...['all', 'any', 'not'].flatMap((key) => entries(access, key)).flatMap(viaNames)];
}

function reachesItself(name: string, mechanisms: Readonly<Record<string, unknown>>): boolean {
  const partners = (other: string): string[] => (isRecord(mechanisms[other]) ? partnersOf(mechanisms[other]) : []);
  const reached = new Set(partners(name));
  for (const other of reached) for (const next of partners(other)) reached.add(next);
  return reached.has(name);
}
