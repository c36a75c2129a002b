<?xml version="1.0" encoding="utf-8"?>
<testsuites>
  <testsuite name="sdp-steering diff" tests="{{ diff.unchanged | length + diff.changes | length }}" failures="{{ diff.regressions | length }}" errors="0">
{% for change in diff.changes %}
    <testcase classname="sdp-steering.{{ change.kind.split(',')[0] | replace(' ', '-') }}" name="{{ change.name | printable }}">
{% if change.trend == "Regressions" %}
      <failure type="{{ change.kind }}" message="{{ change.detail | printable }}">{{ change.rerun | printable }}</failure>
{% else %}
      <system-out>{{ change.detail | printable }}</system-out>
{% endif %}
    </testcase>
{% endfor %}
{% for name in diff.unchanged %}
    <testcase classname="sdp-steering.unchanged" name="{{ name | printable }}"/>
{% endfor %}
  </testsuite>
</testsuites>
