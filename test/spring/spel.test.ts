import { expect, test } from 'vitest';
import { parseSpel } from '../../src/spring/spel.js';

function show({ kind, names, range, parts, part, unread }) {
  if (parts || part) return `${kind}(${(parts ?? [part]).map(show).join(', ')})`;
  return names?.join('|') ?? range ?? unread?.what.replace('the expression ', '?') ?? kind;
}

const read = (text, options = {}) =>
  show(parseSpel(text, { file: 'A.java', line: 1 }, { rolePrefix: 'ROLE_', version: [5, 7], ...options }));

test.each([
  ['permitAll', 'permitAll'],
  ['isFullyAuthenticated() OR anonymous', 'any(fullyAuthenticated, anonymous)'],
  ["hasRole('A') or hasAuthority(\"b\") && !hasIpAddress('10.0.0.0/8')", 'any(ROLE_A, all(b, not(10.0.0.0/8)))'],
  ["not (hasAnyRole('A', 'ROLE_B') || denyAll())", 'not(any(ROLE_A|ROLE_B, denyAll))'],
  ["hasAuthority('it''s (or)')", "it's (or)"],
  ["#oauth2.hasAnyScope('read', 'write') and #oauth2.isUser()", 'all(SCOPE_read|SCOPE_write, ?#oauth2.isUser())'],
  ["hasRole('A') or @guard.or(request, a or b)", 'any(ROLE_A, ?@guard.or(request, a or b))'],
  ["authenticated and principal.name == 'x'", "all(authenticated, ?principal.name == 'x')"],
])('%s', (text, expected) => {
  expect(read(text)).toBe(expected);
});

test.each([
  "permitAll or #x ? hasRole('A') : denyAll",
  '!authenticated == #x',
  "hasAnyRole('A,B')",
  "hasRole('A' + #x)",
  "@guard.hasRole('A')",
  "hasRole('A'",
  'permitAll or',
])('%s is not read', (text) => {
  expect(read(text)).toBe(`?${text}`);
});

test('the prefix of a role depends on the version', () => {
  expect(read("hasRole('A')", { version: [3, 2] })).toBe('A');
  expect(read("hasRole('A')", { rolePrefix: '' })).toBe('A');
  expect(read("hasRole('A') or hasRole('ROLE_B')", { version: undefined })).toBe("any(?hasRole('A'), ROLE_B)");
});
