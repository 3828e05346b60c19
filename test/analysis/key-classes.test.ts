import { describe, expect, test } from 'vitest';
import { KEY_CLASSES } from '../../src/analysis/keys/classes.js';
import { policySchema } from '../../src/gate/policy.js';
import { changesOf, LOGIN } from '../support/analysis.js';

// These are compared apart from the mapping that holds them, so their paths start afresh.
const ROOTS = {
  'policy.chains': 'chain',
  'chain.rules': 'rule',
  'policy.mechanisms.*': 'mechanisms',
  'policy.directories.*': 'directories',
  'policy.filters.*': 'filters',
  'policy.lists.*': 'lists',
};
// Nothing in them is about requests, whatever keys they get.
const NOT_COMPARED = new Set(['policy.checks', 'policy.tests', 'policy.invariants']);

/** Every `path key` of the schema. */
function keysOf(schema, path, found = new Set(), seen = new Set()) {
  if (NOT_COMPARED.has(path)) return found;
  const { def } = schema._zod;
  const here = ROOTS[path] ?? path;
  if (def.type === 'object') {
    const { shape } = def;
    const shared = ('regex' in shape && 'matcher') || ('anyRole' in shape && 'access');
    const types = shape.type?._zod.def.values ?? [undefined];
    for (const mapping of shared ? [shared] : types.map((type) => (type ? `${here}.${type}` : here))) {
      if (seen.has(mapping) && shared) continue;
      seen.add(mapping);
      for (const [key, inner] of Object.entries(shape))
        keysOf(inner, `${mapping}.${key}`, found.add(`${mapping} ${key}`), seen);
    }
    return found;
  }
  if (def.valueType) return keysOf(def.valueType, `${path}.*`, found, seen);
  for (const inner of [
    def.innerType,
    def.element,
    def.getter?.(),
    def.in,
    def.left,
    def.right,
    ...(def.options ?? def.items ?? []),
  ])
    if (inner) keysOf(inner, path, found, seen);
  return found;
}

test('every key of the schema has a class, and every class has a key', () => {
  const classed = [...KEY_CLASSES].flatMap(([mapping, keys]) => [...keys.keys()].map((key) => `${mapping} ${key}`));
  const inSchema = [...keysOf(policySchema, 'policy')];
  expect(
    inSchema.filter((key) => !classed.includes(key)),
    'add them to src/analysis/keys/classes.ts',
  ).toEqual([]);
  expect(classed.filter((key) => !inSchema.includes(key))).toEqual([]);
});

test('matchers and accesses are only compared by the model, so it must know all their keys', () => {
  const classes = ['matcher', 'access'].flatMap((mapping) => [...KEY_CLASSES.get(mapping).values()]);
  expect(new Set(classes.map((info) => info.class))).toEqual(new Set(['modelled']));
});

describe('a key without a class is undecided', () => {
  const policy = (place, extra) => {
    const at = (name) => (name === place ? extra : {});
    return {
      ...at('the top'),
      session: { cookie: { ...at('a nested mapping') } },
      directories: {
        d: { type: 'static', users: { ann: { passwordHash: 'x', ...at('a user') } }, ...at('a directory') },
      },
      mechanisms: { m: { type: 'basic', directories: 'd', ...at('a mechanism') } },
      filters: { f: { type: 'log', ...at('a filter') } },
      lists: { l: { type: 'store', ...at('a list') } },
      chains: {
        authenticate: 'm',
        filters: 'f',
        rules: [
          { match: { list: 'l' }, access: 'denyAll' },
          { ...LOGIN, ...at('a rule') },
        ],
        ...at('a chain'),
      },
    };
  };
  test.each([
    'the top',
    'a nested mapping',
    'a user',
    'a directory',
    'a mechanism',
    'a filter',
    'a list',
    'a chain',
    'a rule',
  ])('in %s', (place) => {
    const [plain, extended] = [policy(place, {}), policy(place, { later: true })];
    expect(changesOf(extended, policy(place, { later: true }))).toEqual([]);
    expect(changesOf(plain, extended).map(({ kind }) => kind)).toContain('undecided');
    expect(changesOf(extended, plain).map(({ kind }) => kind)).toContain('undecided');
  });
});
