import type { Logger } from '../contracts/logger.js';

type Level = 'debug' | 'info' | 'warn' | 'error';

export function loggerFrom(
  write: (level: Level, fields: object, message: string) => void,
  logsDebug = (): boolean => false,
): Logger {
  return {
    isLevelEnabled: logsDebug,
    debug: (fields, message) => write('debug', fields, message),
    info: (fields, message) => write('info', fields, message),
    warn: (fields, message) => write('warn', fields, message),
    error: (fields, message) => write('error', fields, message),
  };
}

export const SILENT_LOGGER: Logger = loggerFrom(() => undefined);

const MAX_UNWRITTEN_BYTES = 1024 * 1024;

/**
 * Drops the line if standard error is backed up: clients control how much is logged, so a slow reader must not cause an
 * unbounded queue.
 */
export function writeLogLine(line: string): void {
  if (process.stderr.writableLength < MAX_UNWRITTEN_BYTES) process.stderr.write(`${line}\n`);
}

/** JSON lines on standard error. */
export const JSON_LOGGER: Logger = loggerFrom((level, fields, msg) => {
  writeLogLine(JSON.stringify({ time: new Date().toISOString(), level, msg, ...fields }));
});

/**
 * Falls back to standard error when the user's logger throws, so that the error fails neither the request nor the
 * process.
 */
export function withFallback(logger: Logger): Logger {
  return loggerFrom(
    (level, fields, message) => {
      try {
        logger[level]?.(fields, message);
      } catch {
        JSON_LOGGER[level]?.(fields, message);
      }
    },
    () => logger.isLevelEnabled?.('debug') === true,
  );
}
