FROM python:3.12-slim
COPY . /src
RUN pip install --no-cache-dir "/src[postgres,serve,text,excel]" && rm -r /src
RUN useradd --create-home wfr && install -d -o wfr /home/wfr/.cache
USER wfr
VOLUME /home/wfr/.cache
ENV WFR_LOG_FORMAT=json
EXPOSE 8000
ENTRYPOINT ["wfr-graph"]
CMD ["serve", "--host", "0.0.0.0"]
