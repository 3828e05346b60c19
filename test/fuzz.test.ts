import { isIP } from 'node:net';
import fc from 'fast-check';
import { createGate } from 'gatechain';
import { expect, onTestFinished, test } from 'vitest';
import { parseEntry } from '../src/lists/entries.js';
import { parseMatcherText } from '../src/match/matcher-syntax.js';
import { MatcherSensitivity, readingsOf } from '../src/match/readings.js';
import { MatchTable } from '../src/match/table.js';
import { parseBasic } from '../src/mechanisms/shared/basic-credentials.js';
import { parseDuration, parseListen, parseOrigin } from '../src/policy/values.js';
import { ParseError } from '../src/util/parse-error.js';
import { secretJwt, sign } from './support/tokens.js';

// `npm run fuzz` runs these for longer, with another seed.
const runs = { numRuns: Number(process.env.FUZZ_RUNS ?? 1500), seed: Number(process.env.FUZZ_SEED ?? 1) };

/** Text of the pieces that mean something to a parser, and now and then of any. */
const textOf = (...pieces) =>
  fc
    .array(
      fc.oneof({ arbitrary: fc.constantFrom(...pieces), weight: 30 }, fc.string({ unit: 'binary', maxLength: 2 })),
      { maxLength: 9, size: 'max' },
    )
    .map((parts) => parts.join(''));

/** What a parser gives, or undefined when it names a mistake. Any other throw fails the test. */
function orRefused(parse, text) {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof ParseError && error.fix)) throw error;
  }
}

async function gateOf(policy) {
  const gate = await createGate(policy, { logger: false });
  onTestFinished(() => gate.close());
  return gate;
}

const PATH_PIECES =
  '/ / / admin Admin a . .. ; ? # \\ % %2e %2E %2f %5c %3b %25 %252e %2561 %61 %00 %20 %C3%A9 %C3 %c0%af %C4%B0 -'.split(
    ' ',
  );

test('a pattern is refused with a fix, or else the index finds just what it matches', () => {
  const patterns = textOf(
    ...'/ / / a A é * ** ? {id} {*rest} {n:[0-9]+} {n:(} { } :id , . % %2A %C3%A9 \\ ( [ |'.split(' '),
    ' ',
  );
  let matched = 0;
  fc.assert(
    fc.property(fc.constantFrom('/', '/', 'GET /', ''), patterns, textOf(...'//aAé1*'), (start, rest, path) => {
      orRefused(parseEntry, start + rest);
      const parsed = orRefused(parseMatcherText, start + rest);
      if (!parsed || parsed.methods?.includes('GET') === false) return;
      const sensitivity = new MatcherSensitivity();
      const table = new MatchTable([[start + rest, true]], { sensitivity });
      for (const reading of readingsOf(
        [{ path: `/${path.toWellFormed()}`, changes: [], keepsEscapes: false }],
        {},
        sensitivity,
      )) {
        const isFound = table.find({ method: 'GET' }, reading) !== undefined;
        expect(isFound).toBe(parsed.pattern.matches(reading));
        matched += Number(isFound);
      }
    }),
    runs,
  );
  expect(matched).toBeGreaterThan(0);
});

test.each([[[]], [['semicolon', 'emptySegment', 'encodedSlash', 'doubleEncoding']]])(
  'no path that a lenient server would take for /admin gets in, with %j allowed',
  async (allow) => {
    const rules = [{ match: '/admin/**', access: 'denyAll' }, { access: 'permitAll' }];
    const gate = await gateOf({ ...(allow.length > 0 && { firewall: { allow } }), chains: { rules } });
    const leniently = (url) => {
      const decoded = decodeURIComponent(url.split('?')[0]).replace(/;[^/]*/g, '');
      return new URL(
        decoded.replace(/[/\\]+/g, '/').replace(/[ #?]/g, encodeURIComponent),
        'http://a',
      ).pathname.toLowerCase();
    };
    const seen = new Set();
    fc.assert(
      fc.property(textOf(...PATH_PIECES), (rest) => {
        const { status } = gate.decide({ method: 'GET', url: `/${rest}` });
        seen.add(status);
        if (status === null) expect(leniently(`/${rest}`)).not.toMatch(/^\/admin(\/|$)/);
      }),
      runs,
    );
    expect(seen).toEqual(new Set([null, 400, 403]));
  },
);

test('no credential gets in unless it holds the secret', async () => {
  const [token, key] = [await sign(), 'a-key-that-is-long-enough'];
  const [header, payload, signature] = token.split('.');
  const verify = ({ username, password }) => (username === 'ann' && password === 'won:der' ? { name: 'ann' } : null);
  const gate = await gateOf({
    directories: { people: { type: 'custom', verify } },
    mechanisms: {
      sso: { ...secretJwt, from: ['bearer', { cookie: 't' }, { query: 't' }] },
      password: { type: 'basic', directories: 'people', throttle: false },
      keys: { type: 'apiKey', keys: { ann: { key } } },
      web: { type: 'form', directories: 'people' },
    },
    chains: { authenticate: ['sso', 'password', 'keys', 'web'], rules: { access: 'authenticated' } },
  });
  const login = btoa('ann:won:der');
  const wrong = [
    `${header}.${payload}.`,
    `${btoa('{"alg":"none"}').replaceAll('=', '')}.${payload}.`,
    `${header}.e30.${signature}`,
    btoa('ann:won'),
    btoa('ann'),
    key.slice(1),
  ];
  const values = fc.tuple(
    fc.constantFrom('', 'Bearer ', 'bearer\t', 'Basic ', 't=', 'gatechain='),
    fc.constantFrom('', token, login, key, ...wrong),
    fc.oneof(fc.constant(''), textOf(...' \t.,;="%', '%00', '__proto__', 'Bearer ', 't=')),
  );
  const seen = new Set();
  await fc.assert(
    fc.asyncProperty(fc.constantFrom('authorization', 'cookie', 'x-api-key', 'query'), values, async (place, parts) => {
      const value = parts.join('');
      const request =
        place === 'query' ? { url: `/?${encodeURI(value.toWellFormed())}` } : { url: '/', headers: { [place]: value } };
      const { status } = await gate.decide({ method: 'GET', ...request });
      seen.add(status);
      if (status === null) expect([token, login, key]).toContain(parts[1]);
    }),
    runs,
  );
  seen.delete(400);
  expect(seen).toEqual(new Set([null, 401]));
});

test('Basic gives back the name and the password that were sent', () => {
  const text = fc.string({ unit: 'binary' });
  fc.assert(
    fc.property(text, text, (name, password) => {
      const username = name.replaceAll(':', '');
      expect(parseBasic(Buffer.from(`${username}:${password}`).toString('base64'))).toEqual({ username, password });
    }),
    runs,
  );
});

test('nothing that a client puts in forwarded headers makes it another client', async () => {
  const gate = await gateOf({ trustedProxies: '10.0.0.0/8', chains: { rules: { access: 'permitAll' } } });
  const sent = fc.option(
    textOf(...'for= for= by= proto=https host=a 10.0.0.2 127.0.0.1 [::1] :80 unknown _a " \\ , , ; ='.split(' '), ' '),
    { nil: undefined },
  );
  const appended = (own, hop) => (own === undefined ? hop : `${own}, ${hop}`);
  const seen = new Set();
  fc.assert(
    fc.property(sent, sent, fc.constantFrom('none', 'list', 'elements'), (list, elements, proxy) => {
      const headers = {
        'x-forwarded-for': proxy === 'list' ? appended(list, '192.0.2.7') : list,
        forwarded: proxy === 'elements' ? appended(elements, 'for=192.0.2.7') : elements,
      };
      const { status, request } = gate.decide({
        method: 'GET',
        url: '/',
        headers,
        ip: proxy === 'none' ? '192.0.2.7' : '10.0.0.1',
      });
      seen.add(status);
      if (status === null) expect(request.ip).toBe('192.0.2.7');
    }),
    runs,
  );
  expect(seen).toEqual(new Set([null, 400]));
});

test('a duration is refused with a fix, or is its number of units', () => {
  const UNITS = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5 };
  const texts = fc.oneof(
    textOf(...'019.-+e ', 'ms', ...'smhdS', '999999999'),
    fc.tuple(fc.nat(1e6), fc.constantFrom(...Object.keys(UNITS))).map((parts) => parts.join('')),
  );
  fc.assert(
    fc.property(texts, (text) => {
      const milliseconds = orRefused(parseDuration, text);
      const [, amount, unit] = /^([\d.]+)([a-z]+)$/.exec(text.trim()) ?? [];
      if (/^\d{1,6}(ms|[smhd])$/.test(text)) expect(milliseconds).toBeDefined();
      if (milliseconds !== undefined) expect(milliseconds).toBe(Math.round(amount * UNITS[unit]));
    }),
    runs,
  );
});

test('addresses and origins are refused with a fix, or read as they were written', () => {
  fc.assert(
    fc.property(textOf(...'https:// * . a.example 127.0.0.1 :: [::1] : 80 99999 /8 /200 % @ /'.split(' ')), (text) => {
      const [entry, listen, origin] = [parseEntry, parseListen, parseOrigin].map((parse) => orRefused(parse, text));
      if (entry?.ip) expect(isIP(entry.ip.replace(/\/\d+$/, ''))).not.toBe(0);
      if (listen) expect(listen.port).toBe(Number(/\d+$/.exec(text.trim())));
      if (origin) expect(parseOrigin(origin)).toBe(origin);
    }),
    runs,
  );
});
