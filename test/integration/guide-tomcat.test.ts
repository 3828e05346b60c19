import { expect, test } from 'vitest';
import { guideBlocks, guideText, serveGuide } from '../support/guides.js';
import { send } from '../support/http.js';
import { startTomcat } from '../support/servers.js';
import { visitorOf } from '../support/visitor.js';

const INDEX = `<%= response.encodeURL("index.jsp") %> new=<%= session.isNew() %> user=<%= request.getHeader("X-Auth-User") %> remote=<%= request.getRemoteUser() %>`;

test('Tomcat keeps its session in the URL, and no semicolon leads past a rule', { timeout: 180_000 }, async () => {
  const tomcat = await startTomcat({
    'shop/index.jsp': INDEX,
    'shop/public/a.txt': 'public',
    'shop/admin/users.jsp': 'the users',
    'manager/a.txt': 'the manager',
    'cookies/index.jsp': INDEX,
    'cookies/WEB-INF/web.xml': `<web-app>${guideBlocks('applications/tomcat', 'xml')[0]}</web-app>`,
  });
  const { port, call, logs } = await serveGuide('applications/tomcat', tomcat.url);
  const [ann, bob] = [visitorOf(port), visitorOf(port)];
  await Promise.all([ann.logIn('ann'), bob.logIn('bob')]);

  const [link, id] = /^index\.jsp;jsessionid=(\w+)/.exec((await call('GET /shop/index.jsp')).text);
  expect((await call(`GET /shop/${link}`)).text).toContain('new=false user=null');
  expect((await call(`GET /shop/public/a.txt;jsessionid=${id}`)).text).toBe('public');
  expect((await bob.call('GET /shop/index.jsp')).text).toContain('user=bob remote=null');
  expect((await ann.call(`GET /shop/admin/users.jsp;jsessionid=${id}`)).text).toBe('the users');
  expect((await bob.call(`GET /shop/admin/users.jsp;jsessionid=${id}`)).status).toBe(403);
  expect(JSON.stringify(logs)).toContain('users.jsp;…');
  expect(JSON.stringify(logs)).not.toContain(id);
  expect((await ann.call('GET /manager/a.txt')).json.code).toBe('no_rule');

  const rows = Array.from(guideText('applications/tomcat').matchAll(/^\| `(\S+)` \| `\S+` \| (\w+)/gm));
  expect(rows).toHaveLength(3);
  for (const [, path, verb] of rows) {
    expect((await send(tomcat.port, `GET ${path}`)).text, path).toBe('the users');
    const statuses = [(await bob.call(`GET ${path}`)).status, (await ann.call(`GET ${path}`)).status];
    expect(statuses, path).toEqual(verb === 'Demands' ? [403, 200] : [400, 400]);
  }

  const without = async (part) => {
    const gateway = await serveGuide('applications/tomcat', tomcat.url, { edit: (text) => text.replace(part, '') });
    return (await gateway.call(`GET /shop/${link}`)).json.code;
  };
  expect(await without(/firewall:\n.*\n|, "\S+;jsessionid=\*"/g)).toBe('bad_path');
  expect(await without(', "/shop/index.jsp;jsessionid=*"')).toBe('unauthenticated');
  expect((await send(tomcat.port, 'GET /cookies/index.jsp')).text).toMatch(/^index\.jsp new=true/);
});
