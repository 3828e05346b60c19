import type { Logger } from '../decision/parts.js';
import { openGate } from '../gate/gate.js';
import { loadPolicy } from '../gate/load.js';
import { JSON_LOGGER, loggerFrom, writeLogLine } from '../gate/logger.js';
import { BESIDE_THE_POLICY } from '../gate/store.js';
import { startGateway } from '../gateway/gateway.js';
import { many } from '../match/one-or-many.js';
import { policyError } from '../policy/validate.js';
import { type CommonOptions, painter, plainText, print } from './terminal.js';

export async function serve(options: CommonOptions & { readonly listen?: string }): Promise<void> {
  const policy = await loadPolicy(options.config);
  const issuesTokens = Object.values(policy.mechanisms ?? {}).some(({ type }) => type === 'tokens');
  if (many(policy.gateway?.upstreams).length === 0 && policy.gateway?.forwardAuth === undefined && !issuesTokens) {
    const fix = 'Add one: gateway: { upstreams: [{ url: "http://127.0.0.1:3000" }] }';
    throw policyError(policy, [
      {
        code: 'missing-key',
        path: ['gateway', 'upstreams'],
        message: 'The gateway has no upstream to send requests to.',
        fix,
      },
    ]);
  }
  const logger = process.stderr.isTTY && !options.json ? terminalLogger() : JSON_LOGGER;
  const gate = await openGate(policy, { logger, warnings: true, defaultStore: BESIDE_THE_POLICY });
  const stopped = stopSignal();
  try {
    const config = { ...policy.gateway, listen: options.listen ?? policy.gateway?.listen };
    const { urls, checkUrls, close } = await startGateway(config, gate, logger);
    const [main, others] = urls.length > 0 ? [urls, checkUrls] : [checkUrls, []];
    const lines = [...main.map((url) => `listening on ${url}`), ...others.map((url) => `forward-auth on ${url}`)];
    const json = { listening: main, ...(checkUrls.length > 0 && { forwardAuth: checkUrls }) };
    print(options.json ? JSON.stringify(json) : lines.join('\n'));
    logger.info({ signal: await stopped }, 'shutting down');
    await close();
  } finally {
    await gate.close();
  }
}

/** Handles the first signal only, so that a second one ends the process at once. */
function stopSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    const stop = (signal: NodeJS.Signals): void => {
      process.off('SIGINT', stop).off('SIGTERM', stop);
      resolve(signal);
    };
    process.on('SIGINT', stop).on('SIGTERM', stop);
  });
}

function terminalLogger(): Logger {
  const paint = painter(process.stderr);
  return loggerFrom((level, fields, message) => {
    const { method, path, status, code, reason, outcome: _outcome, ...rest } = fields as Record<string, unknown>;
    const headline = plainText([message, method, path, status, code].filter(Boolean).join(' '));
    const details = Object.entries(rest).map(
      ([key, value]) => `${key}=${typeof value === 'object' ? JSON.stringify(value) : value}`,
    );
    const time = paint('quiet', new Date().toTimeString().slice(0, 8));
    const line = `${time} ${paint(level === 'info' ? 'good' : level, headline)} ${paint('quiet', plainText(details.join(' ')))}`;
    writeLogLine(reason ? `${line}\n         ${plainText(String(reason))}` : line);
  });
}
