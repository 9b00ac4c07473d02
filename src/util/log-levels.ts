/** Lowest first. They are apart from the logger, so that the dashboard's types and the command's flags need no pino. */
export const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal'] as const;
