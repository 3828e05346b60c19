import { createServer } from 'node:https';
import { expect, test } from 'vitest';
import { openPage } from '../support/browser.js';
import { TEST_TLS } from '../support/certificates.js';
import { guideBlocks, serveGuide, submitLogin } from '../support/guides.js';
import { listen } from '../support/http.js';

const [, PARTITIONED] = guideBlocks('applications/iframe', 'yaml');

/** The application at app.corp.test, and a portal that embeds it from any host. The policy names `portalHost`. */
async function startSites(portalHost, more = '') {
  const application = await listen((req, res) => {
    if (req.url === '/own-policy') res.setHeader('content-security-policy', "img-src 'self'");
    res.setHeader('content-type', 'text/html');
    res.end(
      `<h1>${req.method} ${req.url} for ${req.headers['x-auth-user']}</h1><form method="post"><button>Save</button></form>`,
    );
  });
  const portal = await listen(
    createServer(TEST_TLS, (req, res) =>
      res.setHeader('content-type', 'text/html').end(`<iframe name="app" src="${url}${req.url}" height="600"></iframe>
<form method="post" action="${url}${req.url}" target="app"><button>Post</button></form>`),
    ),
  );
  const portalUrl = `https://${portalHost}:${portal.port}`;
  const edit = (text) => text.replaceAll('https://portal.example.com', portalUrl) + more;
  const url = `https://app.corp.test:${(await serveGuide('applications/iframe', application.url, { edit })).port}`;
  const page = await openPage({ ignoreHTTPSErrors: true });
  return { page, frame: page.frameLocator('iframe'), url, portalUrl };
}

const expectText = (frame, text) =>
  expect.poll(() => frame.locator('body').innerText(), { timeout: 15_000 }).toContain(text);
const frameUrlOf = (page) => page.frames()[1].url();

test('on one site, a login in the frame returns to the framed page, and holds in a tab too', async () => {
  const { page, frame, url, portalUrl } = await startSites('portal.corp.test');
  await page.goto(`${portalUrl}/orders/7`);
  await submitLogin(frame);
  await expectText(frame, 'GET /orders/7 for ann');
  await frame.getByText('Save').click();
  await expectText(frame, 'POST /orders/7 for ann');
  await page.getByText('Post').click();
  await expectText(frame, '403 csrf');
  await page.goto(`${url}/a`);
  await expectText(page, 'GET /a for ann');

  for (const blocked of [`${portalUrl.replace('portal', 'other')}/a`, `${portalUrl}/own-policy`]) {
    await page.goto(blocked);
    expect(frameUrlOf(page), blocked).toMatch(/^chrome-error:/);
  }
});

test('on another site, the login says that the usual cookie is not kept', async () => {
  const { page, frame, portalUrl } = await startSites('portal.other.test');
  await page.goto(`${portalUrl}/orders/7`);
  await submitLogin(frame);
  await expectText(frame, 'does not keep the cookie for this login inside a frame');
});

test('on another site, partitioned cookies give the frame a login of its own', async () => {
  const { page, frame, url, portalUrl } = await startSites('portal.other.test', PARTITIONED);
  await page.goto(`${url}/a`);
  await submitLogin(page);
  await expectText(page, 'GET /a for ann');
  await page.goto(`${portalUrl}/orders/7`);
  await submitLogin(frame);
  await expectText(frame, 'GET /orders/7 for ann');
  await frame.getByText('Save').click();
  await expectText(frame, 'POST /orders/7 for ann');
  await page.getByText('Post').click();
  await expectText(frame, '403 csrf');
});
