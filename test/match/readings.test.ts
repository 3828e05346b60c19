import { describe, expect, test } from 'vitest';
import { openGate } from '../support/hosts.js';

const open = (match) => ({ match, access: 'permitAll' });
const shut = (match) => ({ match, access: 'denyAll' });

async function codes(policy, ...targets) {
  const { decide } = await openGate(policy);
  return Promise.all(targets.map(async (target) => (await decide(`GET ${target}`)).code));
}

describe('the firewall', () => {
  const everything = { ignore: '/**' };

  test.each([
    ['dot segment', ['/a/../b', '/./a', '/a/..', '/a/%2e%2E/b', '/a/.%2e', '/a%2F..%2Fb']],
    ['backslash', ['/a\\b', '/a%5cb']],
    ['control character', ['/a%00', '/a%0d%0a', '/a%7F', '/a%C2%85', '/a\tb', '/a%1f']],
    ['raw #', ['/a#b', '/a?b#c']],
    ['broken escape', ['/a%', '/a%2', '/a%zz', '/%u002e']],
    ['invalid UTF-8', ['/%C0%AF', '/%E9', '/%ED%A0%80']],
    ['escaped letter or digit', ['/%61dmin', '/%5A', '/%30']],
    ['must be escaped', ['/café']],
    ['semicolon', ['/a;b', '/a%3Bb']],
    ['emptySegment', ['//a', '/a//b', '/a//']],
    ['encodedSlash', ['/a%2fb']],
    ['doubleEncoding', ['/a%2541']],
    ['not a path', ['*', 'a/b', 'ftp://h/a', 'http://u@h/a', 'http://h;x/a']],
  ])('names the cause "%s", also for an ignored path', async (cause, targets) => {
    const { decide } = await openGate(everything);
    for (const target of targets) {
      const { status, code, body } = await decide(`GET ${target}`);
      expect([status, code, JSON.parse(body).detail], target).toEqual([
        400,
        'bad_path',
        expect.stringContaining(cause),
      ]);
    }
  });

  test('passes ordinary paths', async () => {
    const ordinary = [
      '/caf%C3%A9',
      '/a%20b',
      '/100%25',
      '/%7Eann',
      '/a+b',
      '/v1.2/..data',
      '/.well-known/x',
      '/...',
      '/a?x=../;%zz//',
      'http://h',
      'HTTP://h:80?x',
    ];
    expect(await codes(everything, ...ordinary)).toEqual(ordinary.map(() => null));
  });

  test('is relaxed only where and as far as the policy says', async () => {
    const policy = { ...everything, firewall: [{ match: '/packages/**', allow: ['encodedSlash'] }] };
    expect(await codes(policy, '/packages/@a%2Fb', '/other/a%2Fb', '/packages/a;b', '/packages%2Fa')).toEqual([
      null,
      'bad_path',
      'bad_path',
      'bad_path',
    ]);
  });

  test('checks the readings of allowed oddities for dot segments again', async () => {
    const policy = {
      ...everything,
      firewall: { allow: ['semicolon', 'emptySegment', 'encodedSlash', 'doubleEncoding'] },
    };
    const targets = [
      '/a/..;x/b',
      '/a/..%3Bx/b',
      '/a/%252e%252e/b',
      '/a/..%252Fb',
      '/a/%252e.%253b/b',
      '/a%255cb',
      '/a%2500',
    ];
    expect(await codes(policy, ...targets)).toEqual(targets.map(() => 'bad_path'));
    expect(await codes(policy, '/a;x//b%2Fc%2520d', '/100%25ab')).toEqual([null, null]);
  });
});

describe('a request must pass under every reading', () => {
  test('case and a trailing slash do not slip past a rule', async () => {
    const policy = {
      chains: { rules: [shut(['/admin/**', '/Secret', '/list/', '/kiosk', { regex: '/Re/[a-z]+/' }]), open('/**')] },
    };
    const targets = ['/ADMIN/x', '/secret', '/Secret/', '/SECRET/', '/list', '/%E2%84%AAiosk', '/kio%C5%BFk', '/re/X'];
    expect(await codes(policy, ...targets)).toEqual(targets.map(() => 'forbidden'));
    expect(await codes(policy, '/Other/')).toEqual([null]);
  });

  test('nor do they gain from an open rule', async () => {
    const policy = { ignore: '/css/**', chains: { rules: [open(['/public/**', '/about']), shut('/**')] } };
    expect(await codes(policy, '/PUBLIC/x', '/about/', '/CSS/a', '/public/X/', '/css/A')).toEqual([
      'forbidden',
      'forbidden',
      'forbidden',
      null,
      null,
    ]);
  });

  test('escaped punctuation is also read as it stands', async () => {
    const policy = {
      chains: {
        rules: [open(['/users/sign-up', '/a-b/sign@up']), shut(['/users/{id}', '/a-b/{id}', '/x_y']), open('/**')],
      },
    };
    expect(await codes(policy, '/users/sign-up', '/users/sign%2Dup', '/x%5Fy', '/a%2Db/sign%40up')).toEqual([
      null,
      'forbidden',
      'forbidden',
      'forbidden',
    ]);
  });

  test('an allowed oddity adds its own reading', async () => {
    const policy = {
      firewall: { allow: ['semicolon', 'emptySegment', 'encodedSlash', 'doubleEncoding'] },
      chains: { rules: [shut(['/admin/users', '/p/{name}']), open('/**')] },
    };
    const targets = [
      '/admin%2Fusers',
      '/admin;v=1/users',
      '/admin/users;a/b',
      '//admin///users',
      '/%2561dmin/users',
      '/admin%252Fusers',
      '/;x/ADMIN%2F/users/',
      '/p/a%2Fb',
    ];
    expect(await codes(policy, ...targets)).toEqual(targets.map(() => 'forbidden'));
  });

  test('each value of a repeated query parameter is read', async () => {
    const policy = {
      chains: { rules: [open({ query: { do: 'view' } }), shut({ query: { do: 'delete' } }), open('/**')] },
    };
    const many = `/?${Array.from({ length: 33 }, (_, n) => `do=${n}`).join('&')}`;
    expect(await codes(policy, '/?do=view&do=delete', '/?do=delete&do=view', '/?do=view&do=list', many)).toEqual([
      'forbidden',
      'forbidden',
      null,
      'bad_request',
    ]);
  });

  test('bracketed spellings of a tested parameter are read, on the paths where it is tested', async () => {
    const policy = {
      chains: {
        rules: [
          shut({ path: '/a', query: { do: 'delete' } }),
          shut({ path: '/a', query: { debug: true } }),
          open('/**'),
        ],
      },
    };
    expect(await codes(policy, '/a?[do]=delete', '/a?do=view&do[]=delete', '/a?debug[x]=1')).toEqual([
      'forbidden',
      'forbidden',
      'forbidden',
    ]);
    expect(await codes(policy, `/b?${Array.from({ length: 40 }, (_, n) => `do=${n}`).join('&')}`)).toEqual([null]);
  });

  test('a lookalike of a tested header is removed', async () => {
    const { decide } = await openGate({ chains: { rules: [shut({ header: { 'X-Op': 'delete' } }), open('/**')] } });
    expect((await decide('GET /', { x_op: 'delete' })).request.headers).toEqual({});
  });

  test('a long path with many readings is refused, not worked through', async () => {
    const policy = {
      firewall: { allow: ['semicolon', 'emptySegment', 'encodedSlash', 'doubleEncoding'] },
      ignore: '/**',
    };
    expect(await codes(policy, `/${'%252D-'.repeat(2600)}/a%2Fb//c%3Bd/e;f/g`, `/${'A'.repeat(16_000)}/`)).toEqual([
      'bad_path',
      null,
    ]);
  });

  test('two chains are ambiguous, and no chain or rule denies', async () => {
    const api = { match: '/api/**', rules: open('/api/a') };
    expect(await codes({ chains: [api, { rules: open('/**') }] }, '/API/a')).toEqual(['ambiguous_path']);
    expect(await codes({ chains: [api] }, '/API/a', '/api/A', '/x')).toEqual(['no_chain', 'no_rule', 'no_chain']);
  });

  test('explain reports the first rule that refuses, and names its reading', async () => {
    const { gate } = await openGate({ chains: { rules: [shut('/admin/**'), open('/docs'), open('/**')] } });
    expect(gate.explain({ method: 'GET', url: '/ADMIN/x' })).toMatchObject({ rule: 0, reading: 'case folded' });
    expect(gate.explain({ method: 'GET', url: '/docs/' })).toMatchObject({
      outcome: 'allow',
      rule: 2,
      reading: 'as spelled',
    });
  });

  test('paths narrows the readings', async () => {
    const chains = { rules: [open('/public'), shut('/admin'), { match: '/*', access: 'permitAll' }, shut('/**')] };
    expect(await codes({ chains, paths: { case: 'sensitive' } }, '/ADMIN')).toEqual([null]);
    expect(
      await codes({ chains, paths: { case: 'insensitive', trailingSlash: 'ignored' } }, '/PUBLIC/', '/ADMIN/'),
    ).toEqual([null, 'forbidden']);
  });

  test('a filter is skipped only if every reading skips it', async () => {
    const policy = (placement) => ({
      filters: { f: { type: 'requireHeader', name: 'X-A', ...placement } },
      chains: { filters: 'f', rules: open('/**') },
    });
    expect(await codes(policy({ only: '/admin' }), '/ADMIN/', '/b')).toEqual(['header_required', null]);
    expect(await codes(policy({ except: '/health' }), '/HEALTH', '/health')).toEqual(['header_required', null]);
  });
});
