// The pages of pages.txt in Express, at the root and under /app.
import { appendFileSync, readFileSync } from 'node:fs';
import express from 'express';
import methodOverride from 'method-override';

const site = express.Router();
for (const path of readFileSync('pages.txt', 'utf8').trim().split('\n')) {
  const pattern = encodeURI(path.replace('{id}', ':id'));
  site.all(/[}/]$/.test(path) ? pattern : `${pattern}{.:format}`, (req, res) => {
    const page = `${req.method} ${encodeURI(path)} ${encodeURIComponent(req.params.id ?? '')}`;
    appendFileSync(process.env.RECORD, `${req.get('X-Number')} ${page}\n`);
    res.set('X-Page', page).end(page); // send would announce a body and omit it, for a POST that names HEAD
  });
}

express()
  .use(express.urlencoded({ extended: true, limit: '8mb' }), express.json({ limit: '8mb' }))
  .use(['X-HTTP-Method', 'X-HTTP-Method-Override', 'X-Method-Override', (req) => req.body?._method].map((from) => methodOverride(from)))
  .use(methodOverride('_method', { methods: null })) // on any method, for links, as WordPress has it
  .use('/app', site)
  .use(site)
  .use((req, res) => res.status(404).end())
  .use((error, req, res, next) => res.status(400).end())
  .listen(process.argv[2], '127.0.0.1');
