import { readdir, readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { answerNotFound } from '../problem.js';
import type { Route } from '../route.js';

/** Browsers need the built files, and this path leads to them from both src and dist. */
const FOLDER = new URL('../../../dist/dashboard/', import.meta.url);

const TYPES: Readonly<Record<string, string>> = {
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.svg': 'image/svg+xml',
};

/** The pages may run no inline code, load nothing from elsewhere, not be framed, and not turn text into markup. */
const POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
  ...['base-uri', 'form-action', 'frame-ancestors'].map((directive) => `${directive} 'none'`),
  "require-trusted-types-for 'script'",
].join('; ');

const HEADERS = {
  'content-security-policy': POLICY,
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'same-origin',
  'cache-control': 'no-cache',
};

/**
 * Serves `NAME.html` at `/NAME`, and its scripts and styles under `/NAME/`. They hold no data, so they are public. A
 * page links to them relatively, as `NAME/NAME.css`, and so works under any prefix.
 */
export function pageRoutes(name: string): Route[] {
  async function handle(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    // Seen from `/NAME/`, the relative links would lead nowhere.
    if (request.url.replace(/\?.*/s, '').endsWith(`/${name}/`)) return reply.redirect(`../${name}`);
    const { asset } = request.params as { asset?: string };
    if (asset === undefined) return send(reply, `${name}.html`, 'text/html; charset=utf-8');
    const type = TYPES[extname(asset)];
    // Only a name that the folder lists is read, which rules out path traversal.
    if (type !== undefined && (await readdir(FOLDER)).includes(asset)) return send(reply, asset, type);
    answerNotFound(request, reply);
    return reply;
  }
  return [`/${name}`, `/${name}/:asset`].map((url) => ({ method: 'GET', url, access: 'public', handle }));
}

async function send(reply: FastifyReply, file: string, type: string): Promise<FastifyReply> {
  const content = await readFile(new URL(file, FOLDER));
  return reply.headers(HEADERS).type(type).send(content);
}
